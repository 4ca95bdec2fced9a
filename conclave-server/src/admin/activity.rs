//! What the server is doing at this moment, for `conclavectl top`.

use conclave_proto::admin::{Activity, ActivityRequest, Busy};

use super::{Operator, status};
use crate::metrics::Counts;
use crate::model::Result;
use crate::store::file;
use crate::system::files;

/// Enough for a tall terminal.
const BUSIEST: usize = 40;

pub(super) async fn sample(Operator { app, .. }: Operator, _: ActivityRequest) -> Result<Activity> {
    let (uptime, traffic) = (app.clock.instant() - app.started, app.metrics.traffic());
    let busiest = app.metrics.activity.busiest(BUSIEST, uptime);
    let named = app.store.read(move |view| {
        let seconds = busiest.span.as_secs_f64().max(1.0);
        let busy = |id, name: Result<String>, counts: Counts| Busy {
            id,
            name: name.unwrap_or_default(),
            sends_per_second: counts.sends as f64 / seconds,
            fetches_per_second: counts.fetches as f64 / seconds,
        };
        let groups = busiest
            .groups
            .into_iter()
            .map(|(id, counts)| busy(id.0, view.group(id).map(|group| group.name), counts));
        let users = busiest
            .users
            .into_iter()
            .map(|(id, counts)| busy(id.0, view.profile(id).map(|user| user.username), counts));
        Ok((groups.collect(), users.collect()))
    });
    // In maintenance or under overload, the rest is still worth seeing.
    let (groups, users) = named.await.unwrap_or_default();
    let disk = app.maintenance.disk_space().await;
    Ok(Activity {
        uptime_millis: uptime.as_millis() as u64,
        health: status::health(&app).to_string(),
        traffic: Some(traffic),
        online_users: app.events.online_user_ids().len() as u64,
        connections: app.metrics.connections.get().unsigned_abs(),
        writer_queue: app.store.queued_writes() as u64,
        database_bytes: files::size(app.store.path()),
        wal_bytes: file::wal_size(app.store.path()),
        disk_free_bytes: disk.map_or(0, |disk| disk.free),
        disk_total_bytes: disk.map_or(0, |disk| disk.total),
        groups,
        users,
    })
}
