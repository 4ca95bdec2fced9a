//! Checks of the database, its disk and its files.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use conclave_proto::admin::{Finding, Status};

use super::Outcome;
use crate::app::App;
use crate::config::{Config, Origin};
use crate::limits::WAL_BYTES;
use crate::maintenance::mounts;
use crate::model::{Result, TransientError};
use crate::store::{DiskSpace, DiskState};
use crate::system::files;

const MIB: u64 = 1 << 20;

pub(super) async fn examine(app: &App, status: &Status) -> Result<Vec<Finding>> {
    Ok(vec![
        health(app).of("health"),
        disk(app.maintenance.disk_space().await).of("disk"),
        mounts(&app.config(), app.store.path()).of("mounts"),
        contents(app, status).of("contents"),
        clock(app).of("clock"),
        file_modes(&app.config(), app.store.path()).of("file modes"),
        wal(status.wal_bytes).of("wal"),
    ])
}

pub(super) fn integrity(damage: Option<String>) -> Outcome {
    match damage {
        None => Outcome::Ok("every page and foreign key is sound".into()),
        Some(fault) => Outcome::Failure(
            format!("the database is damaged: {fault}"),
            "stop the server and run `conclavectl backup restore`",
        ),
    }
}

fn health(app: &App) -> Outcome {
    match app.store.health() {
        _ if app.store.is_detached() => Outcome::Failure(
            "the database file was deleted or replaced, and stopping the server would lose it"
                .into(),
            "run `conclavectl backup create PATH` first; then stop it and restore that",
        ),
        _ if app.store.is_write_locked() => Outcome::Failure(
            "writes are failing because another program holds the database's write lock".into(),
            "end its transaction or close it; `fuser -v` on the database file names it",
        ),
        Ok(()) => Outcome::Ok("serving".into()),
        Err(TransientError::Maintenance) => {
            Outcome::Failure("migrations are pending".into(), "run `conclavectl migrate up`")
        }
        Err(_) => Outcome::Failure(
            "writes are failing".into(),
            "free some disk space, and see the server's log",
        ),
    }
}

fn disk(space: Option<DiskSpace>) -> Outcome {
    const REMEDY: &str = "see what takes the space with `conclavectl usage`, and free some";
    let Some(space) = space else {
        return Outcome::Warning(
            "its free space can't be measured".into(),
            "check that the disk is mounted",
        );
    };
    let detail =
        format!("{} MiB free, with a reserve of {} MiB", space.free / MIB, space.reserve / MIB);
    match space.state() {
        DiskState::Ok => Outcome::Ok(detail),
        DiskState::Low => Outcome::Warning(format!("running low: {detail}"), REMEDY),
        DiskState::Full => Outcome::Failure(format!("new messages are refused: {detail}"), REMEDY),
    }
}

fn mounts(config: &Config, database: &Path) -> Outcome {
    if let Err(error) = mounts::require_backup_disk(config) {
        return Outcome::Failure(
            error.to_string(),
            "mend that, then run `conclavectl backup create`",
        );
    }
    match mounts::database_risk(database) {
        Some((risk, remedy)) => Outcome::Warning(risk, remedy),
        None => Outcome::Ok("no disk is missing".into()),
    }
}

/// A server that started before its disk was mounted looks like a new one.
fn contents(app: &App, status: &Status) -> Outcome {
    if status.users > 0 || app.store.require_migrated().is_err() {
        return Outcome::Ok("the database is in use".into());
    }
    Outcome::Warning(
        format!("{} has no accounts", status.database_path),
        "on a new server, invite the first user; otherwise check database_path, and that its disk is mounted",
    )
}

fn clock(app: &App) -> Outcome {
    match app.clock.jump() {
        Some(jump) => Outcome::Warning(
            jump.to_string(),
            "check the time with `date`; if it is right, just wait",
        ),
        None => Outcome::Ok("steady".into()),
    }
}

fn file_modes(config: &Config, database: &Path) -> Outcome {
    let token_file =
        config.source().filter(|_| matches!(config.origin("registration_token"), Origin::Line(_)));
    let data = ["", "-wal", "-shm"].map(|suffix| files::with_suffix(database, suffix));
    let exposed = |paths: &mut dyn Iterator<Item = &Path>, bits: u32| {
        let open = paths.filter(|path| {
            path.metadata().is_ok_and(|metadata| metadata.permissions().mode() & bits != 0)
        });
        Some(open.map(|path| path.display().to_string()).collect::<Vec<_>>().join(", "))
            .filter(|list| !list.is_empty())
    };
    let socket = config.admin_socket();
    if let Some(paths) = exposed(&mut data.iter().chain([&socket]).map(AsRef::as_ref), 0o007) {
        Outcome::Failure(format!("open to every user: {paths}"), "run `chmod o=` on each")
    } else if let Some(paths) =
        exposed(&mut token_file.into_iter().chain(config.tls_key_path.as_deref()), 0o007)
    {
        Outcome::Warning(
            format!("a secret is open to every user: {paths}"),
            "run `chmod o=` on each",
        )
    } else if let Some(paths) = exposed(&mut data.iter().map(AsRef::as_ref), 0o070) {
        Outcome::Warning(format!("open to the group: {paths}"), "run `chmod 600` on each")
    } else {
        Outcome::Ok("other users can read no data or secret".into())
    }
}

fn wal(bytes: u64) -> Outcome {
    let detail = format!("{} MiB", bytes / MIB);
    if bytes > 2 * WAL_BYTES {
        return Outcome::Warning(
            detail,
            "close any other program that has the database open, then run `conclavectl compact`; \
             with Litestream, set its truncate-page-n to 8000",
        );
    }
    Outcome::Ok(detail)
}
