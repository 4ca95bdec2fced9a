//! Numbers as people read them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use conclave_proto::admin::Contents;
use indicatif::HumanBytes;

const UNITS: [(u64, &str); 4] = [(86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second")];

pub(crate) fn bytes(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

/// Such as "1 user" or "2 users".
pub(crate) fn count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Exact, for a setting.
pub(crate) fn period(seconds: u64) -> String {
    in_largest_unit(seconds, |size| seconds.is_multiple_of(size))
}

/// Rounded, for a span between two moments.
pub(crate) fn roughly(seconds: u64) -> String {
    in_largest_unit(seconds, |size| seconds >= 2 * size)
}

/// In Unix seconds, as all times here are.
pub(crate) fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs().cast_signed()
}

/// Such as "3 hours ago" or "in 7 days".
pub(crate) fn relative(time: i64) -> String {
    let now = now();
    match time.abs_diff(now) {
        0..2 => "now".to_owned(),
        span if time < now => format!("{} ago", roughly(span)),
        span => format!("in {}", roughly(span)),
    }
}

pub(crate) fn date(time: i64) -> String {
    rfc3339(time).replace('T', " ").replace('Z', " UTC")
}

pub(crate) fn rfc3339(time: i64) -> String {
    const END_OF_9999: i64 = 253_402_300_799;
    let time = UNIX_EPOCH + Duration::from_secs(time.clamp(0, END_OF_9999).unsigned_abs());
    humantime::format_rfc3339_seconds(time).to_string()
}

pub(crate) fn moment(time: i64) -> String {
    format!("{} ({})", relative(time), date(time))
}

pub(crate) fn moment_or(time: Option<i64>, otherwise: &str) -> String {
    time.map_or_else(|| otherwise.to_owned(), moment)
}

pub(crate) fn expiry(seconds: i64) -> String {
    match seconds {
        ..0 => "for ever".to_owned(),
        0 => "until fetched".to_owned(),
        1.. => period(seconds.unsigned_abs()),
    }
}

pub(crate) fn contents(contents: &Contents) -> String {
    let Contents { users, groups, messages, pending_invites, .. } = *contents;
    [(users, "user"), (groups, "group"), (messages, "message"), (pending_invites, "pending invite")]
        .map(|(number, noun)| count(number, noun))
        .join(", ")
}

fn in_largest_unit(seconds: u64, suits: impl Fn(u64) -> bool) -> String {
    let (size, name) = UNITS.into_iter().find(|(size, _)| suits(*size)).unwrap_or((1, "second"));
    count(seconds.saturating_add(size / 2) / size, name)
}
