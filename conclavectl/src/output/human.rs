//! Numbers as people read them.

use std::fmt::Display;
use std::time::SystemTime;

use bytesize::ByteSize;
use conclave_proto::admin::Contents;
use conclave_server::toolkit::Timestamp;

const UNITS: [(u64, &str); 4] = [(86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second")];

pub(crate) fn bytes(bytes: u64) -> String {
    format!("{:.2}", ByteSize(bytes))
}

/// Such as "1 user" or "2 users".
pub(crate) fn count<N: Display + PartialEq + From<u8>>(count: N, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1.into() { "" } else { "s" })
}

/// Exact, for a setting.
pub(crate) fn period(seconds: u64) -> String {
    in_largest_unit(seconds, |size| seconds.is_multiple_of(size))
}

/// Rounded, for a span between two moments.
pub(crate) fn roughly(seconds: u64) -> String {
    in_largest_unit(seconds, |size| seconds >= 2 * size)
}

/// In whole seconds, so that it compares equal to itself once it has been stored.
pub(crate) fn now() -> Timestamp {
    Timestamp::from(SystemTime::now()).seconds().into()
}

/// Such as "3 hours ago" or "in 7 days".
pub(crate) fn relative(time: impl Into<Timestamp>) -> String {
    let (time, now) = (time.into(), now());
    match time.seconds().abs_diff(now.seconds()) {
        0..2 => "now".to_owned(),
        span if time < now => format!("{} ago", roughly(span)),
        span => format!("in {}", roughly(span)),
    }
}

pub(crate) fn date(time: impl Into<Timestamp>) -> String {
    time.into().to_string().replace('T', " ").replace('Z', " UTC")
}

/// Such as "2026-01-31", in UTC.
pub(crate) fn day(time: i64) -> String {
    date(time).split(' ').take(1).collect()
}

pub(crate) fn moment(time: impl Into<Timestamp> + Copy) -> String {
    format!("{} ({})", relative(time), date(time))
}

pub(crate) fn moment_or(time: Option<impl Into<Timestamp> + Copy>, otherwise: &str) -> String {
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

/// The sentence for a job, such as "purge", that has deleted `what` or only counted it.
pub(crate) fn deletion(job: &str, dry_run: bool, what: &str, bytes_freed: u64) -> String {
    if dry_run {
        format!("A {job} would delete {what}.")
    } else {
        format!("Deleted {what}; freed {} of disk.", bytes(bytes_freed))
    }
}

fn in_largest_unit(seconds: u64, suits: impl Fn(u64) -> bool) -> String {
    let (size, name) = UNITS.into_iter().find(|(size, _)| suits(*size)).unwrap_or((1, "second"));
    count(seconds.saturating_add(size / 2) / size, name)
}
