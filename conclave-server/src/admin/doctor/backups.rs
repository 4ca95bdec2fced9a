//! Checks that backups are being taken.

use std::time::Duration;

use conclave_proto::admin::{Finding, Status};

use super::Verdict;
use crate::app::App;
use crate::config::Config;
use crate::model::Timestamp;

const DAY: Duration = Duration::from_secs(86_400);
/// How old a backup may be when none are scheduled.
const MANUAL_BACKUP_AGE: Duration = Duration::from_secs(7 * 86_400);

pub(super) fn examine(app: &App, status: &Status) -> Vec<Finding> {
    vec![backups(&app.config(), status, app.clock.now()).of("backups")]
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
