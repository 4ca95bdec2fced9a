use std::fmt;
use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

pub(crate) const HOUR: Duration = Duration::from_hours(1);
pub(crate) const DAY: Duration = Duration::from_hours(24);

/// A moment since 1970. Arithmetic saturates, because clients choose some of the durations.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(from = "i64", into = "i64")]
pub struct Timestamp(Duration);

impl Timestamp {
    /// The end of the year 9999, beyond which RFC 3339 can't go.
    const LAST: Duration = Duration::from_secs(253_402_300_799);

    pub(crate) fn from_seconds(seconds: i64) -> Self {
        Self::clamped(Duration::from_secs(seconds.try_into().unwrap_or(0)))
    }

    pub fn seconds(self) -> i64 {
        self.0.as_secs().cast_signed()
    }

    pub(crate) fn millis(self) -> i64 {
        self.seconds() * 1000 + i64::from(self.0.subsec_millis())
    }

    pub(crate) fn to_wire(self) -> u64 {
        self.0.as_secs()
    }

    /// The start of the hour or the day, in UTC, that this is in.
    pub(crate) fn floor(self, period: Duration) -> Self {
        Self(Duration::from_secs(self.0.as_secs() - self.0.as_secs() % period.as_secs()))
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }

    /// Such as `20260131T235959Z`: colons in a file's name would trip up scp and tar.
    pub fn for_file_name(self) -> String {
        self.to_string().replace(['-', ':'], "")
    }

    /// Takes only what [`Timestamp::for_file_name`] writes.
    pub fn from_file_name(text: &str) -> Option<Self> {
        let [year, month, day_and_hour, minute, second] =
            [0..4, 4..6, 6..11, 11..13, 13..16].map(|range| text.get(range));
        let spelled_out = format!("{}-{}-{}:{}:{}", year?, month?, day_and_hour?, minute?, second?);
        let time = Self::from(humantime::parse_rfc3339(&spelled_out).ok()?);
        (time.for_file_name() == text).then_some(time)
    }

    fn clamped(since_epoch: Duration) -> Self {
        Self(since_epoch.min(Self::LAST))
    }
}

/// The admin socket and files carry times as Unix seconds.
impl From<i64> for Timestamp {
    fn from(seconds: i64) -> Self {
        Self::from_seconds(seconds)
    }
}

impl From<Timestamp> for i64 {
    fn from(time: Timestamp) -> Self {
        time.seconds()
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self::clamped(time.duration_since(UNIX_EPOCH).unwrap_or_default())
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self::clamped(self.0.saturating_add(duration))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_seconds(UNIX_EPOCH + self.0).fmt(f)
    }
}
