//! Checks of the database, its disk and its files.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use conclave_proto::admin::{Finding, Status};

use super::Verdict;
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

pub(super) fn integrity(damage: Option<String>) -> Verdict {
    match damage {
        None => Verdict::Ok("every page and foreign key is sound".into()),
        Some(fault) => Verdict::Failure(
            format!("the database is damaged: {fault}"),
            "stop the server and run `conclavectl backup restore`",
        ),
    }
}

fn health(app: &App) -> Verdict {
    match app.store.health() {
        _ if app.store.is_detached() => Verdict::Failure(
            "the database file was deleted or replaced, and stopping the server would lose it"
                .into(),
            "run `conclavectl backup create PATH` first; then stop it and restore that",
        ),
        _ if app.store.is_write_locked() => Verdict::Failure(
            "writes are failing because another program holds the database's write lock".into(),
            "end its transaction or close it; `fuser -v` on the database file names it",
        ),
        Ok(()) => Verdict::Ok("serving".into()),
        Err(TransientError::Maintenance) => {
            Verdict::Failure("migrations are pending".into(), "run `conclavectl migrate up`")
        }
        Err(_) => Verdict::Failure(
            "writes are failing".into(),
            "free some disk space, and see the server's log",
        ),
    }
}

fn disk(space: Option<DiskSpace>) -> Verdict {
    const REMEDY: &str = "see what takes the space with `conclavectl usage`, and free some";
    let Some(space) = space else {
        return Verdict::Warning(
            "its free space can't be measured".into(),
            "check that the disk is mounted",
        );
    };
    let detail =
        format!("{} MiB free, with a reserve of {} MiB", space.free / MIB, space.reserve / MIB);
    match space.state() {
        DiskState::Ok => Verdict::Ok(detail),
        DiskState::Low => Verdict::Warning(format!("running low: {detail}"), REMEDY),
        DiskState::Full => Verdict::Failure(format!("new messages are refused: {detail}"), REMEDY),
    }
}

fn mounts(config: &Config, database: &Path) -> Verdict {
    if let Err(error) = mounts::require_backup_disk(config) {
        return Verdict::Failure(
            error.to_string(),
            "mend that, then run `conclavectl backup create`",
        );
    }
    match mounts::database_risk(database) {
        Some((risk, remedy)) => Verdict::Warning(risk, remedy),
        None => Verdict::Ok("no disk is missing".into()),
    }
}

/// A server that started before its disk was mounted looks like a new one.
fn contents(app: &App, status: &Status) -> Verdict {
    if status.users > 0 || app.store.require_migrated().is_err() {
        return Verdict::Ok("the database is in use".into());
    }
    Verdict::Warning(
        format!("{} has no accounts", status.database_path),
        "on a new server, invite the first user; otherwise check database_path, and that its disk is mounted",
    )
}

fn clock(app: &App) -> Verdict {
    match app.clock.jump() {
        Some(jump) => Verdict::Warning(
            jump.to_string(),
            "check the time with `date`; if it is right, just wait",
        ),
        None => Verdict::Ok("steady".into()),
    }
}

fn file_modes(config: &Config, database: &Path) -> Verdict {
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
        Verdict::Failure(format!("open to every user: {paths}"), "run `chmod o=` on each")
    } else if let Some(paths) =
        exposed(&mut token_file.into_iter().chain(config.tls_key_path.as_deref()), 0o007)
    {
        Verdict::Warning(
            format!("a secret is open to every user: {paths}"),
            "run `chmod o=` on each",
        )
    } else if let Some(paths) = exposed(&mut data.iter().map(AsRef::as_ref), 0o070) {
        Verdict::Warning(format!("open to the group: {paths}"), "run `chmod 600` on each")
    } else {
        Verdict::Ok("other users can read no data or secret".into())
    }
}

fn wal(bytes: u64) -> Verdict {
    let detail = format!("{} MiB", bytes / MIB);
    if bytes > 2 * WAL_BYTES {
        return Verdict::Warning(
            detail,
            "close any other program that has the database open, then run `conclavectl compact`; \
             with Litestream, set its truncate-page-n to 8000",
        );
    }
    Verdict::Ok(detail)
}
