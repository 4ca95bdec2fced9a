//! Checks of a running server, each with its remedy.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use conclave_proto::admin::{DoctorRequest, Finding, Findings, Status};

use super::{Operator, status};
use crate::app::App;
use crate::config::{Config, Loaded};
use crate::limits::WAL_BYTES;
use crate::model::{Expiry, Outage, RegistrationMode, Result, Timestamp};
use crate::net;
use crate::system::files;

const MIB: u64 = 1 << 20;
const DAY: Duration = Duration::from_secs(86_400);
const CERTIFICATE_NOTICE: Duration = Duration::from_secs(14 * 86_400);
/// How old a backup may be when none are scheduled.
const MANUAL_BACKUP_AGE: Duration = Duration::from_secs(7 * 86_400);
const ENOUGH_CONNECTIONS: usize = 4096;

enum Verdict {
    Ok(String),
    /// What is wrong, and the remedy.
    Warning(String, &'static str),
    Failure(String, &'static str),
}

pub(super) async fn examine(Operator { app, .. }: Operator, _: DoctorRequest) -> Result<Findings> {
    // Damage can make any other query fail, and is then the one thing to report.
    let integrity = integrity(app.maintenance.find_damage().await?);
    let status = match status::gather(&app).await {
        Err(_) if matches!(integrity, Verdict::Failure(..)) => {
            return Ok(Findings { findings: vec![integrity.of("integrity")] });
        }
        status => status?,
    };
    let (config, now) = (app.config(), app.clock.now());
    let mut findings = vec![
        health(&app).of("health"),
        integrity.of("integrity"),
        disk(app.store.path(), status.database_bytes).of("disk"),
        file_modes(&config, app.store.path()).of("file modes"),
        certificate(&app, now).of("certificate"),
        backups(&config, &status, now).of("backups"),
        wal(status.wal_bytes).of("wal"),
        descriptors(&config).of("descriptors"),
        config_file(&config).of("config file"),
    ];
    if app.store.require_migrated().is_ok() {
        let groups = app.store.inspect(|view| view.count_groups_with_expiry()).await?;
        findings.push(commits(&config, groups).of("commits"));
    }
    findings.extend(risky_settings(&app, &config, &status).map(|risk| risk.of("settings")));
    Ok(Findings { findings })
}

impl Verdict {
    fn of(self, check: &str) -> Finding {
        let (level, detail, remedy) = match self {
            Self::Ok(detail) => ("ok", detail, None),
            Self::Warning(detail, remedy) => ("warning", detail, Some(remedy)),
            Self::Failure(detail, remedy) => ("failure", detail, Some(remedy)),
        };
        Finding {
            check: check.to_owned(),
            level: level.to_owned(),
            detail,
            remedy: remedy.map(str::to_owned),
        }
    }
}

fn health(app: &App) -> Verdict {
    match app.store.health() {
        _ if app.store.is_detached() => Verdict::Failure(
            "the database file was deleted or replaced, and stopping the server would lose it"
                .into(),
            "run `conclavectl backup create PATH` first; then stop it and restore that",
        ),
        Ok(()) => Verdict::Ok("serving".into()),
        Err(Outage::Maintenance) => {
            Verdict::Failure("migrations are pending".into(), "run `conclavectl migrate up`")
        }
        Err(_) => Verdict::Failure(
            "writes are failing".into(),
            "free some disk space, and see the server's log",
        ),
    }
}

fn integrity(damage: Option<String>) -> Verdict {
    match damage {
        None => Verdict::Ok("every page and foreign key is sound".into()),
        Some(fault) => Verdict::Failure(
            format!("the database is damaged: {fault}"),
            "stop the server and run `conclavectl backup restore`",
        ),
    }
}

fn disk(database: &Path, database_bytes: u64) -> Verdict {
    let free = match rustix::fs::statvfs(database) {
        Ok(disk) => disk.f_bavail.saturating_mul(disk.f_frsize),
        Err(error) => {
            return Verdict::Failure(
                format!("cannot look at {}: {error}", database.display()),
                "check that its disk is mounted",
            );
        }
    };
    let detail = format!("{} MiB free", free / MIB);
    if free < 2 * WAL_BYTES {
        Verdict::Failure(detail, "free some space, or set message_retention")
    } else if free < 2 * database_bytes + 256 * MIB {
        Verdict::Warning(
            detail,
            "free some space: a backup or a migration needs room for a copy of the database",
        )
    } else {
        Verdict::Ok(detail)
    }
}

fn file_modes(config: &Config, database: &Path) -> Verdict {
    let token_file = config.source().filter(|_| config.registration_token.is_some());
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

fn certificate(app: &App, now: Timestamp) -> Verdict {
    const RENEW: &str = "renew it, then run `conclavectl reload`";
    match app.tls.read().as_ref().map(|tls| tls.expires_at) {
        None => Verdict::Ok("TLS is off".into()),
        Some(end) if end <= now => Verdict::Failure(format!("expired at {end}"), RENEW),
        Some(end) if end <= now + CERTIFICATE_NOTICE => {
            Verdict::Warning(format!("expires at {end}"), RENEW)
        }
        Some(end) => Verdict::Ok(format!("valid until {end}")),
    }
}

fn backups(config: &Config, status: &Status, now: Timestamp) -> Verdict {
    const REMEDY: &str = "run `conclavectl backup create`, and set backup_interval = \"1d\"";
    if let Some(error) = &status.backup_error {
        return Verdict::Failure(
            format!("the last backup failed: {error}"),
            "mend that, then run `conclavectl backup create`",
        );
    }
    let allowed_age =
        config.backup_interval.map_or(MANUAL_BACKUP_AGE, |interval| interval + interval.min(DAY));
    match status.last_backup_at.map(Timestamp::from_seconds) {
        None => Verdict::Warning("there is no backup".into(), REMEDY),
        Some(last) if now.since(last) > allowed_age => {
            Verdict::Warning(format!("the last backup is from {last}"), REMEDY)
        }
        Some(last) => Verdict::Ok(format!("the last backup is from {last}")),
    }
}

fn wal(bytes: u64) -> Verdict {
    let detail = format!("{} MiB", bytes / MIB);
    if bytes > 2 * WAL_BYTES {
        return Verdict::Warning(
            detail,
            "close any other program that has the database open, then run `conclavectl compact`",
        );
    }
    Verdict::Ok(detail)
}

fn descriptors(config: &Config) -> Verdict {
    let capacity = net::connection_capacity(config);
    let detail = format!("enough for {capacity} connections");
    if capacity < ENOUGH_CONNECTIONS.min(config.max_connections.get() as usize) {
        return Verdict::Warning(
            detail,
            "raise the hard limit: LimitNOFILE in the unit, or `ulimit -Hn`",
        );
    }
    Verdict::Ok(detail)
}

fn commits(config: &Config, groups_with_expiry: u64) -> Verdict {
    match config.keep_commits {
        _ if config.message_retention == Expiry::Never && groups_with_expiry == 0 => {
            Verdict::Ok("nothing expires".into())
        }
        0 => Verdict::Warning(
            "they expire with messages, and a member who misses one can't decrypt the group again"
                .into(),
            "set keep_commits = 1000",
        ),
        kept => Verdict::Ok(format!("each group's newest {kept} are kept")),
    }
}

/// Whether the next start would succeed, and with the settings now in force.
fn config_file(running: &Config) -> Verdict {
    let Some(path) = running.source() else {
        return Verdict::Ok("none; the defaults are in force".into());
    };
    let Loaded { config, warnings } =
        match Config::load(Some(path)).and_then(|loaded| loaded.config.check().map(|()| loaded)) {
            Ok(loaded) => loaded,
            Err(error) => {
                return Verdict::Failure(
                    format!("{error:#}"),
                    "mend that, or the next start will fail",
                );
            }
        };
    let changes = running.reloaded(config);
    let changed = [changes.applied, changes.needs_restart].concat().join(", ");
    if !changed.is_empty() {
        Verdict::Warning(
            format!("changed but not in force: {changed}"),
            "run `conclavectl reload`, which names what needs a restart",
        )
    } else if !warnings.is_empty() {
        Verdict::Warning(warnings.join("; "), "correct it, then run `conclavectl reload`")
    } else {
        Verdict::Ok(format!("{} is in force", path.display()))
    }
}

fn risky_settings(app: &App, config: &Config, status: &Status) -> impl Iterator<Item = Verdict> {
    let open =
        status.registration.as_ref().is_some_and(|now| now.mode == RegistrationMode::Open.as_str());
    let local = app.address.ip().is_loopback();
    let risks = [
        (
            open,
            "anyone can register",
            "run `conclavectl registration token-only`, unless the server is meant to be public",
        ),
        (
            !status.tls && !local,
            "passwords and tokens cross the network unencrypted",
            "set tls_cert_path and tls_key_path, or listen on loopback behind a proxy",
        ),
        (
            !status.tls && local && config.trusted_proxies.is_empty(),
            "logins through a local proxy are not rate-limited",
            "list the proxy in trusted_proxies",
        ),
        (
            config.metrics_listen.is_some_and(|address| !address.ip().is_loopback()),
            "the metrics are open to the network",
            "give metrics_listen a loopback address, or firewall it",
        ),
        (
            !config.forward_escrowed_commits,
            "a pending or declined invite can split a group",
            "remove forward_escrowed_commits = false",
        ),
    ];
    risks
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, detail, remedy)| Verdict::Warning(detail.into(), remedy))
}
