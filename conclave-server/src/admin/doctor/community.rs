//! Checks of what may go wrong for users and groups.

use conclave_proto::admin::{Check, Finding};

use crate::app::App;
use crate::config::Config;
use crate::model::{Expiry, Result};

pub(super) async fn examine(app: &App) -> Result<Vec<Finding>> {
    if app.store.require_migrated().is_err() {
        return Ok(Vec::new());
    }
    let groups = app.store.inspect(|view| view.count_groups_with_expiry()).await?;
    let waiting = app.store.read(|view| view.count_pending_accounts()).await?;
    Ok(vec![commits(&app.config(), groups), accounts(waiting)])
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
    Ok(vec![names(found.await?)])
}

fn names(mut sets: Vec<String>) -> Finding {
    const SHOWN: usize = 5;
    if sets.is_empty() {
        return Check::Names.ok("no name differs from another only in case");
    }
    if let more @ 1.. = sets.len().saturating_sub(SHOWN) {
        sets.splice(SHOWN.., [format!("{more} more")]);
    }
    Check::Names.warning(
        format!("these differ only in case: {}", sets.join(", ")),
        "if one is passing for another, run `conclavectl user suspend` or `conclavectl group delete`",
    )
}

fn accounts(waiting: u64) -> Finding {
    const REMEDY: &str = "see `conclavectl user list --pending`, then approve or reject";
    match waiting {
        0 => Check::Accounts.ok("none awaits approval"),
        1 => Check::Accounts.warning("1 account awaits approval", REMEDY),
        _ => Check::Accounts.warning(format!("{waiting} accounts await approval"), REMEDY),
    }
}

fn commits(config: &Config, groups_with_expiry: u64) -> Finding {
    match config.keep_commits {
        _ if config.message_retention == Expiry::Never && groups_with_expiry == 0 => {
            Check::Commits.ok("nothing expires")
        }
        0 => Check::Commits.warning(
            "they expire with messages, and a member who misses one can't decrypt the group again",
            "set keep_commits = 1000",
        ),
        kept => Check::Commits.ok(format!("each group's newest {kept} are kept")),
    }
}
