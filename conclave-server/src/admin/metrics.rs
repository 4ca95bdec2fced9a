//! The page for Prometheus: what the server has counted, and gauges that are read for the occasion.

use conclave_proto::admin::{
    Check, DiskState, Finding, Health, Level, Metrics, MetricsRequest, Status,
};

use super::{Operator, doctor, history, status};
use crate::app::App;
use crate::metrics::GaugeValue;
use crate::model::Result;

pub(super) async fn show(operator: Operator, _: MetricsRequest) -> Result<Metrics> {
    Ok(Metrics { text: page(&operator.app).await? })
}

pub(super) async fn page(app: &App) -> Result<String> {
    let status = status::gather(app).await?;
    let problems = doctor::problems(app, &status).await;
    let full_at = history::forecast(app).await.ok().flatten().and_then(|forecast| forecast.full_at);
    let gauges =
        [server(app, &status, &problems), data(&status, full_at), jobs(app, &status)].concat();
    Ok(app.metrics.render(app.events.dropped_events(), &gauges))
}

fn server(app: &App, status: &Status, problems: &[Finding]) -> Vec<GaugeValue> {
    let failures = problems.iter().filter(|finding| finding.level() == Level::Failure).count();
    let bad_certificate = problems.iter().any(|finding| finding.is_about(Check::Certificate));
    let is_healthy = status.health() == Some(Health::Ok);
    vec![
        ("healthy", "1 unless in maintenance or failing to write", is_healthy.into()),
        ("failed_checks", "Failures that a quick doctor finds", failures as u64),
        ("uptime_seconds", "Time since the start", status.uptime_seconds),
        ("event_streams", "Open event streams", status.open_streams),
        ("writer_queue", "Writes waiting for their turn", app.store.queued_writes() as u64),
        (
            "live_state_bytes",
            "Memory that holds sessions, rosters and the newest messages",
            app.store.cached(|cache| cache.bytes()) as u64,
        ),
        (
            "certificate_expiry_timestamp_seconds",
            "End of the TLS certificate, or 0",
            time(status.certificate_expires_at),
        ),
        ("certificate_trouble", "1 if doctor complains of the certificate", bad_certificate.into()),
    ]
}

fn data(status: &Status, full_at: Option<i64>) -> Vec<GaugeValue> {
    let disk = status.disk_state();
    let (is_low, is_full) = (disk == DiskState::Low, disk == DiskState::Full);
    vec![
        ("users", "Accounts", status.users),
        ("pending_users", "Accounts that await approval", status.pending_users),
        ("groups", "Groups", status.groups),
        ("messages", "Stored messages", status.messages),
        ("pending_invites", "Pending invites", status.pending_invites),
        ("database_bytes", "Size of the database file", status.database_bytes),
        ("wal_bytes", "Size of the write-ahead log", status.wal_bytes),
        ("disk_free_bytes", "Free space on the database's disk", status.disk_free_bytes),
        ("disk_reserve_bytes", "Free space that users may not fill", status.disk_reserve_bytes),
        ("disk_low", "1 if the disk is nearly full, or full", (is_low || is_full).into()),
        ("disk_full", "1 if uploads are refused for lack of space", is_full.into()),
        ("disk_full_timestamp_seconds", "When the disk will be full, or 0", time(full_at)),
    ]
}

fn jobs(app: &App, status: &Status) -> Vec<GaugeValue> {
    let Status { pushes, last_cleanup_at, last_backup_at, backup_error, .. } = status;
    let last_push_at = pushes.iter().filter_map(|push| push.pushed_at).max();
    let failing = pushes.iter().any(|push| push.error.is_some());
    let overdue = pushes.iter().any(|push| doctor::is_overdue(push, app.clock.now()));
    vec![
        ("last_cleanup_timestamp_seconds", "End of the last cleanup, or 0", time(*last_cleanup_at)),
        ("last_backup_timestamp_seconds", "Time of the last backup, or 0", time(*last_backup_at)),
        ("backup_failing", "1 if the last backup attempt failed", backup_error.is_some().into()),
        ("last_push_timestamp_seconds", "Time of the last good push, or 0", time(last_push_at)),
        ("push_failing", "1 if the last push to some place failed", failing.into()),
        ("push_overdue", "1 if the pushes to some place have stopped", overdue.into()),
    ]
}

fn time(seconds: Option<i64>) -> u64 {
    seconds.map_or(0, i64::unsigned_abs)
}
