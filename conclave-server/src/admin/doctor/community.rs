//! Checks of what may go wrong for users and groups.

use conclave_proto::admin::Finding;

use super::Verdict;
use crate::app::App;
use crate::config::Config;
use crate::model::{Expiry, Result};

pub(super) async fn examine(app: &App) -> Result<Vec<Finding>> {
    if app.store.require_migrated().is_err() {
        return Ok(Vec::new());
    }
    let groups = app.store.inspect(|view| view.count_groups_with_expiry()).await?;
    Ok(vec![commits(&app.config(), groups).of("commits")])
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
