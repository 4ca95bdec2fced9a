//! The server as a whole: its status, metrics, audit log and reload.

use conclave_proto::admin::*;

use super::{Operator, Routes, doctor};
use crate::app::App;
use crate::maintenance::migrate;
use crate::model::{Outage, Result, Timestamp};
use crate::store::{Filter, file};
use crate::system::files;

pub(super) fn routes(routes: Routes) -> Routes {
    routes
        .call(status)
        .call(reload)
        .call(record_setup)
        .call(audit)
        .call(metrics)
        .call(doctor::examine)
}

async fn status(operator: Operator, _: StatusRequest) -> Result<Status> {
    let status = gather(&operator.app).await?;
    Ok(Status { troubles: doctor::troubles(&operator.app, &status).await, ..status })
}

async fn reload(Operator { app, actor }: Operator, _: ReloadRequest) -> Result<Reloaded> {
    Ok(app.reload(actor).await?)
}

async fn record_setup(operator: Operator, request: RecordSetupRequest) -> Result<()> {
    operator.change("setup", move |_| Ok(((), request.url))).await
}

async fn audit(operator: Operator, request: AuditRequest) -> Result<AuditLog> {
    let filter = Filter::new(&request.search, request.limit);
    Ok(AuditLog { entries: operator.app.store.inspect(move |view| view.audit_log(&filter)).await? })
}

async fn metrics(operator: Operator, _: MetricsRequest) -> Result<Metrics> {
    Ok(Metrics { text: metrics_page(&operator.app).await? })
}

pub(super) async fn metrics_page(app: &App) -> Result<String> {
    let status = gather(app).await?;
    let time = |seconds: Option<i64>| seconds.map_or(0, i64::unsigned_abs);
    let gauges = [
        (
            "healthy",
            "1 unless in maintenance or failing to write",
            app.store.health().is_ok().into(),
        ),
        ("uptime_seconds", "Time since the start", status.uptime_seconds),
        ("event_streams", "Open event streams", status.open_streams),
        ("writer_queue", "Writes waiting for their turn", app.store.queued_writes() as u64),
        (
            "live_state_bytes",
            "Memory that holds sessions, rosters and the newest messages",
            app.store.recall(|memory| memory.bytes()) as u64,
        ),
        ("users", "Accounts", status.users),
        ("groups", "Groups", status.groups),
        ("messages", "Stored messages", status.messages),
        ("pending_invites", "Pending invites", status.pending_invites),
        ("database_bytes", "Size of the database file", status.database_bytes),
        ("wal_bytes", "Size of the write-ahead log", status.wal_bytes),
        (
            "last_cleanup_timestamp_seconds",
            "End of the last cleanup, or 0",
            time(status.last_cleanup_at),
        ),
        (
            "last_backup_timestamp_seconds",
            "Time of the last backup, or 0",
            time(status.last_backup_at),
        ),
        (
            "backup_failing",
            "1 if the last backup attempt failed",
            status.backup_error.is_some().into(),
        ),
        (
            "last_push_timestamp_seconds",
            "Time of the last good push, or 0",
            time(status.pushes.iter().filter_map(|push| push.pushed_at).max()),
        ),
        (
            "push_failing",
            "1 if the last push to some place failed",
            status.pushes.iter().any(|push| push.error.is_some()).into(),
        ),
        (
            "push_overdue",
            "1 if the pushes to some place have stopped",
            status.pushes.iter().any(|push| doctor::is_overdue(push, app.clock.now())).into(),
        ),
        (
            "certificate_expiry_timestamp_seconds",
            "End of the TLS certificate, or 0",
            time(status.certificate_expires_at),
        ),
    ];
    Ok(app.metrics.render(app.events.dropped_events(), &gauges))
}

pub(super) async fn gather(app: &App) -> Result<Status> {
    let (config, database, health) = (app.config(), app.store.path(), app.store.health());
    let certificate_expires_at = app.tls.read().as_ref().map(|tls| tls.expires_at.seconds());
    let process = Status {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        uptime_seconds: (app.clock.instant() - app.started).as_secs(),
        address: app.address.to_string(),
        tls: config.uses_tls(),
        certificate_error: app.certificate_error(),
        certificate_expires_at,
        health: match health {
            Ok(()) => "ok",
            Err(Outage::Maintenance) => "maintenance",
            Err(_) => "write-failure",
        }
        .to_owned(),
        retention_seconds: config.message_retention.to_wire(),
        open_streams: app.events.open_streams() as u64,
        database_path: database.display().to_string(),
        database_bytes: files::size(database),
        wal_bytes: file::wal_size(database),
        backup_error: app.maintenance.backup_error(),
        config_path: config.source().map(|path| path.display().to_string()),
        ..Status::default()
    };
    if health == Err(Outage::Maintenance) {
        let migrations =
            app.store.with_reader(|connection, _| Ok(migrate::status(connection)?)).await?;
        return Ok(Status { schema_version: migrations.schema_version, ..process });
    }
    // Quick enough for the pool, which needs no new descriptor.
    let (contents, registration, pushes) =
        app.store.read(|view| Ok((view.contents()?, view.registration()?, view.pushes()?))).await?;
    let (cleanup, backup) =
        (app.maintenance.cleanup_timetable().await?, app.maintenance.backup_timetable().await?);
    Ok(Status {
        registration: Some(registration),
        pushes,
        users: contents.users,
        groups: contents.groups,
        messages: contents.messages,
        pending_invites: contents.pending_invites,
        schema_version: contents.schema_version,
        last_cleanup_at: cleanup.last.map(Timestamp::seconds),
        next_cleanup_at: cleanup.next.map(Timestamp::seconds),
        last_backup_at: backup.last.map(Timestamp::seconds),
        next_backup_at: backup.next.map(Timestamp::seconds),
        ..process
    })
}
