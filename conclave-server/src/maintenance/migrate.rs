//! Migrating with a way back.

use std::fs;

use anyhow::{Context, Result, bail};
use conclave_proto::admin::{Migrated, Migration, MigrationStatus};
use rusqlite::Connection;
use tokio_util::sync::CancellationToken;

use super::backup;
use super::catalog::{Catalog, Kind};
use crate::config::Config;
use crate::model::{Actor, Timestamp};
use crate::store::audit;
use crate::store::file::{self, Lock};
use crate::system::files;
use crate::system::progress::Stage;

/// Opens the database, or creates it unless there are signs that one has been lost.
pub(crate) fn open_or_create(lock: &Lock, config: &Config) -> Result<Connection> {
    if let Some(connection) = file::open(lock)? {
        return Ok(connection);
    }
    // An empty server would issue every id again, and in time rotate these backups away.
    if let Some(newest) = Catalog::of(config).entries().unwrap_or_default().first() {
        bail!(
            "{} is missing or empty, but there are backups of it; run `conclavectl backup restore {}`, \
             or, to start afresh, move them away or set another backup_dir",
            lock.database().display(),
            newest.path.display()
        );
    }
    let connection = file::create(lock)?;
    tracing::warn!(
        "created a new, empty database at {}; if you expected one to be there, stop the server and \
         check database_path and that its disk is mounted",
        lock.database().display()
    );
    Ok(connection)
}

pub(crate) fn status(connection: &Connection) -> Result<MigrationStatus> {
    let status = conclave_migrations::status(connection)?;
    let report = |migrations: &[conclave_migrations::Migration]| {
        migrations
            .iter()
            .map(|migration| Migration { version: migration.version, name: migration.name.clone() })
            .collect()
    };
    Ok(MigrationStatus {
        schema_version: status.version(),
        latest_version: status.latest_version(),
        applied: report(&status.applied),
        pending: report(&status.pending),
    })
}

/// Applies the pending migrations, after a snapshot unless the database is new.
pub(crate) fn up(
    connection: &mut Connection,
    config: &Config,
    now: Timestamp,
    actor: &Actor,
) -> Result<Migrated> {
    let plan = plan(connection, false)?;
    let Migrated { from_version: from, to_version: to, .. } = plan;
    if from == to {
        return Ok(plan);
    }
    let snapshot = (from > 0)
        .then(|| {
            backup::take(connection, config, Kind::PreMigration, now, &CancellationToken::new())
        })
        .transpose()
        .context("the database was not migrated, as it could not be backed up first")?;
    if let Err(error) = apply(connection) {
        // Nothing has changed, and a service that restarts in a loop would fill the disk with these.
        let _ = snapshot.map(fs::remove_file);
        return Err(error.into());
    }
    let snapshot_path = snapshot.map(|path| path.display().to_string());
    if let Some(snapshot) = &snapshot_path {
        tracing::info!(from, to, %snapshot, "migrated the database");
        audit::record(connection, now, actor, "migrate up", &format!("version {from} to {to}"))?;
    }
    Ok(Migrated { snapshot_path, ..plan })
}

/// Applies the pending migrations to a copy, which is then deleted.
pub(crate) fn rehearse(
    connection: &Connection,
    config: &Config,
    cancelled: &CancellationToken,
) -> Result<Migrated> {
    let plan = plan(connection, true)?;
    if plan.from_version == 0 {
        conclave_migrations::migrate(&mut Connection::open_in_memory()?)?;
    } else if !plan.applied.is_empty() {
        let database = config.database();
        let copy = backup::snapshot(connection, files::parent(&database), &database, cancelled)?;
        apply(&mut file::open_plain(copy.path())?)?;
    }
    Ok(plan)
}

/// Applies the pending migrations, with no way back.
pub(super) fn apply(connection: &mut Connection) -> Result<(), conclave_migrations::Error> {
    let _stage = Stage::reading("Migrating", None);
    conclave_migrations::migrate(connection).map(drop)
}

fn plan(connection: &Connection, dry_run: bool) -> Result<Migrated> {
    let MigrationStatus { schema_version, latest_version, pending, .. } = status(connection)?;
    Ok(Migrated {
        dry_run,
        from_version: schema_version,
        to_version: latest_version,
        applied: pending,
        snapshot_path: None,
    })
}
