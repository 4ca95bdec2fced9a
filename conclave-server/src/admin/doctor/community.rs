//! Checks of what may go wrong for users and groups.

use conclave_proto::admin::Finding;

use super::Outcome;
use crate::app::App;
use crate::config::Config;
use crate::model::{Expiry, Result};

pub(super) async fn examine(app: &App) -> Result<Vec<Finding>> {
    if app.store.require_migrated().is_err() {
        return Ok(Vec::new());
    }
    let groups = app.store.inspect(|view| view.count_groups_with_expiry()).await?;
    let waiting = app.store.read(|view| view.count_pending_accounts()).await?;
    Ok(vec![commits(&app.config(), groups).of("commits"), accounts(waiting).of("accounts")])
}

/// Not one of the quick checks: two people may simply share a name, and `alert` shouldn't nag.
pub(super) async fn examine_names(app: &App) -> Result<Vec<Finding>> {
    if app.store.require_migrated().is_err() {
        return Ok(Vec::new());
    }
    let found = app.store.inspect(|view| {
        let users = view.look_alike_users()?.into_iter().map(|names| format!("users {names}"));
        let groups = view.look_alike_groups()?.into_iter().map(|names| format!("groups {names}"));
        Ok(users.chain(groups).collect())
    });
    Ok(vec![names(found.await?).of("names")])
}

fn names(mut sets: Vec<String>) -> Outcome {
    const SHOWN: usize = 5;
    if sets.is_empty() {
        return Outcome::Ok("no name differs from another only in case".into());
    }
    if let more @ 1.. = sets.len().saturating_sub(SHOWN) {
        sets.splice(SHOWN.., [format!("{more} more")]);
    }
    Outcome::Warning(
        format!("these differ only in case: {}", sets.join(", ")),
        "if one is passing for another, run `conclavectl user suspend` or `conclavectl group delete`",
    )
}

fn accounts(waiting: u64) -> Outcome {
    const REMEDY: &str = "see `conclavectl user list --pending`, then approve or reject";
    match waiting {
        0 => Outcome::Ok("none awaits approval".into()),
        1 => Outcome::Warning("1 account awaits approval".into(), REMEDY),
        _ => Outcome::Warning(format!("{waiting} accounts await approval"), REMEDY),
    }
}

fn commits(config: &Config, groups_with_expiry: u64) -> Outcome {
    match config.keep_commits {
        _ if config.message_retention == Expiry::Never && groups_with_expiry == 0 => {
            Outcome::Ok("nothing expires".into())
        }
        0 => Outcome::Warning(
            "they expire with messages, and a member who misses one can't decrypt the group again"
                .into(),
            "set keep_commits = 1000",
        ),
        kept => Outcome::Ok(format!("each group's newest {kept} are kept")),
    }
}
