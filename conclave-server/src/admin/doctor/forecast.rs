//! Checks that the disk will last.

use std::time::Duration;

use conclave_proto::admin::{DiskForecast, Finding};

use super::Outcome;
use crate::admin::history;
use crate::app::App;
use crate::model::{Result, Timestamp};

/// Long enough for an operator who has only weekends.
const NOTICE: Duration = Duration::from_secs(14 * 86_400);

pub(super) async fn examine(app: &App) -> Result<Vec<Finding>> {
    if app.store.require_migrated().is_err() {
        return Ok(Vec::new());
    }
    Ok(vec![outcome(history::forecast(app).await?, app.clock.now()).of("forecast")])
}

fn outcome(forecast: Option<DiskForecast>, now: Timestamp) -> Outcome {
    let Some(DiskForecast { bytes_per_day, full_at }) = forecast else {
        return Outcome::Ok("it takes three days of history to tell".into());
    };
    let Some(left) = full_at.map(|time| Timestamp::from_seconds(time).since(now)) else {
        return Outcome::Ok("the disk is not filling up".into());
    };
    let when = match left.as_secs().div_ceil(86_400) {
        0 | 1 => "within a day".to_owned(),
        days => format!("in {days} days"),
    };
    let rate = bytesize::ByteSize(bytes_per_day.unsigned_abs());
    let detail = format!("at {rate} a day, the disk will be full {when}");
    if left < NOTICE {
        return Outcome::Warning(detail, "see what takes the space with `conclavectl usage`");
    }
    Outcome::Ok(detail)
}
