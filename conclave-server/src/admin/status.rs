//! The figures that `status`, `doctor` and the metrics all start from.

use conclave_proto::admin::{DiskState, Health, Status};

use crate::app::App;
use crate::maintenance::migrate;
use crate::model::{Result, Timestamp, TransientError};
use crate::store::file;
use crate::system::files;

pub(super) async fn gather(app: &App) -> Result<Status> {
    let (config, database, health) = (app.config(), app.store.path(), health(app));
    let certificate_expires_at = app.certificate_validity().map(|it| it.until.seconds());
    let disk = app.maintenance.disk_space().await;
    let process = Status {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        uptime_seconds: (app.clock.instant() - app.started).as_secs(),
        address: app.address.to_string(),
        tls: config.uses_tls(),
        certificate_error: app.certificate_error(),
        certificate_expires_at,
        health: health.to_string(),
        retention_seconds: config.message_retention.to_wire(),
        open_streams: app.events.open_streams() as u64,
        database_path: database.display().to_string(),
        database_bytes: files::size(database),
        wal_bytes: file::wal_size(database),
        disk_free_bytes: disk.map_or(0, |disk| disk.free),
        disk_total_bytes: disk.map_or(0, |disk| disk.total),
        disk_reserve_bytes: disk.map_or(0, |disk| disk.reserve),
        disk_state: disk.map_or(DiskState::Unknown, |disk| disk.state()).to_string(),
        backup_error: app.maintenance.backup_error(),
        config_path: config.source().map(|path| path.display().to_string()),
        ..Status::default()
    };
    if health == Health::Maintenance {
        let migrations =
            app.store.with_reader(|connection, _| Ok(migrate::status(connection)?)).await?;
        return Ok(Status { schema_version: migrations.schema_version, ..process });
    }
    // Quick enough for the pool, which needs no new descriptor.
    let stored = app.store.read(|view| {
        Ok((view.contents()?, view.registration()?, view.pushes()?, view.count_pending_accounts()?))
    });
    let (contents, registration, pushes, pending_users) = stored.await?;
    let (cleanup, backup) =
        (app.maintenance.cleanup_times().await?, app.maintenance.backup_times().await?);
    Ok(Status {
        registration: Some(registration),
        pushes,
        users: contents.users,
        pending_users,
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

pub(super) fn health(app: &App) -> Health {
    match app.store.health() {
        Ok(()) => Health::Ok,
        Err(TransientError::Maintenance) => Health::Maintenance,
        Err(_) => Health::WriteFailure,
    }
}
