//! The server's only source of time.
//!
//! The wall clock can be wrong, and what is deleted by it stays deleted. So it is compared with the
//! monotonic clock, and a jump is trusted only once it has lasted.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::model::Timestamp;

/// Clocks are nudged by less than this all the time.
const SMALLEST_JUMP: Duration = Duration::from_secs(60);
/// Long enough for NTP to put a clock right, and no great delay after a real downtime.
const PROBATION: Duration = Duration::from_secs(600);

/// The system's time, or that time with a lead that a test controls.
#[derive(Debug, Clone)]
pub struct Clock {
    lead: Option<watch::Sender<Duration>>,
    detector: Arc<Mutex<JumpDetector>>,
}

/// A change of the wall clock that isn't trusted yet.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Jump {
    pub(crate) from: Timestamp,
    pub(crate) to: Timestamp,
    pub(crate) trusted_in: Duration,
    /// The server wasn't running, so this may simply be the time that it was down.
    pub(crate) while_stopped: bool,
}

impl fmt::Display for Jump {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { from, to, .. } = self;
        if self.while_stopped {
            write!(f, "the clock says {to}, but the last cleanup was at about {from}")?;
        } else {
            write!(f, "the clock has jumped from {from} to {to}")?;
        }
        let minutes = self.trusted_in.as_secs().div_ceil(60);
        write!(f, "; in case it is wrong, cleanups and scheduled backups wait for {minutes} min")
    }
}

impl Clock {
    pub fn system() -> Self {
        let detector = JumpDetector {
            trusted: Reading::take(Duration::ZERO),
            suspect: None,
            is_from_last_run: false,
        };
        Self { lead: None, detector: Arc::new(detector.into()) }
    }

    /// A clock, and a function that moves it forward and wakes whatever then falls due. That counts
    /// as time that has really passed.
    pub fn adjustable() -> (Self, impl Fn(Duration) + Send + Sync) {
        let lead = watch::Sender::new(Duration::ZERO);
        let clock = Self { lead: Some(lead.clone()), ..Self::system() };
        (clock, move |step| lead.send_modify(|lead| *lead += step))
    }

    /// During a [`Jump`], the later of its two times: what is stamped too early is deleted too soon.
    pub(crate) fn now(&self) -> Timestamp {
        let (wall, jump) = self.read();
        jump.map_or(wall, |jump| jump.from.max(wall))
    }

    pub(crate) fn jump(&self) -> Option<Jump> {
        self.read().1
    }

    /// Whether `time`, which [`Clock::now`] has just given, is fit to delete by.
    pub(crate) fn is_trusted(&self, time: Timestamp) -> bool {
        let (wall, jump) = self.read();
        jump.is_none() && time <= wall + SMALLEST_JUMP
    }

    /// For a start at which the wall clock is far from `last_known`: counts that as a jump.
    pub(crate) fn expect_near(&self, last_known: Timestamp) {
        let trusted = Reading { wall: last_known, instant: self.instant() };
        *self.detector.lock() = JumpDetector { trusted, suspect: None, is_from_last_run: true };
    }

    /// Takes the wall clock as it is.
    pub(crate) fn trust_wall_clock(&self) {
        self.detector.lock().trust(Reading::take(self.lead()));
    }

    fn read(&self) -> (Timestamp, Option<Jump>) {
        let reading = Reading::take(self.lead());
        (reading.wall, self.detector.lock().observe(reading))
    }

    /// Monotonic time, for deadlines.
    pub(crate) fn instant(&self) -> Instant {
        Instant::now() + self.lead()
    }

    pub(crate) async fn sleep(&self, duration: Duration) {
        self.sleep_until(self.instant() + duration).await;
    }

    pub(crate) async fn sleep_until(&self, deadline: Instant) {
        let Some(lead) = &self.lead else { return sleep_until(deadline).await };
        let mut changes = lead.subscribe();
        while self.instant() < deadline {
            let left = deadline - self.instant();
            let _ = tokio::time::timeout(left, changes.changed()).await;
        }
    }

    /// `None` if `work` takes longer than `limit`.
    pub(crate) async fn timeout<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = T>,
    ) -> Option<T> {
        tokio::select! {
            biased;
            output = work => Some(output),
            () = self.sleep(limit) => None,
        }
    }

    fn lead(&self) -> Duration {
        self.lead.as_ref().map_or(Duration::ZERO, |lead| *lead.borrow())
    }
}

/// Both clocks at one moment.
#[derive(Debug, Clone, Copy)]
struct Reading {
    wall: Timestamp,
    instant: Instant,
}

impl Reading {
    fn take(lead: Duration) -> Self {
        Self { wall: Timestamp::from(SystemTime::now() + lead), instant: Instant::now() + lead }
    }

    /// What the wall clock would show at `instant` if it ran on evenly. Threads may hand in their
    /// readings out of order.
    fn projected(self, instant: Instant) -> Timestamp {
        self.wall + (instant - self.instant) - (self.instant - instant)
    }

    fn agrees_with(self, other: Self) -> bool {
        let expected = self.projected(other.instant);
        expected.since(other.wall).max(other.wall.since(expected)) < SMALLEST_JUMP
    }
}

#[derive(Debug)]
struct JumpDetector {
    trusted: Reading,
    /// The first reading since the jump.
    suspect: Option<Reading>,
    /// Whether `trusted` is from before the start.
    is_from_last_run: bool,
}

impl JumpDetector {
    fn observe(&mut self, reading: Reading) -> Option<Jump> {
        if !self.trusted.agrees_with(reading) {
            self.suspect = self.suspect.filter(|suspect| suspect.agrees_with(reading));
            let lasted = reading.instant - self.suspect.get_or_insert(reading).instant;
            if lasted < PROBATION {
                return Some(Jump {
                    from: self.trusted.projected(reading.instant),
                    to: reading.wall,
                    trusted_in: PROBATION - lasted,
                    while_stopped: self.is_from_last_run,
                });
            }
        }
        self.trust(reading);
        None
    }

    fn trust(&mut self, reading: Reading) {
        *self = Self { trusted: reading, suspect: None, is_from_last_run: false };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: i64 = 86_400;

    #[test]
    fn a_jump_is_trusted_only_once_it_has_lasted() {
        let start = Instant::now();
        let reading = |elapsed: u32, error: i64| Reading {
            wall: Timestamp::from_seconds(1000 * DAY + i64::from(elapsed) + error),
            instant: start + Duration::from_secs(elapsed.into()),
        };
        let mut detector =
            JumpDetector { trusted: reading(0, 0), suspect: None, is_from_last_run: false };
        for (elapsed, error, wait) in [
            (10, 30, None),
            (20, 400 * DAY, Some(600)),
            (25, 400 * DAY, Some(595)),
            (30, 0, None),
            // The same jump again, and then another, each start their own wait.
            (700, 400 * DAY, Some(600)),
            (1200, -DAY, Some(600)),
            (1799, -DAY, Some(1)),
            (1800, -DAY, None),
            (90_000, -DAY, None),
            (5, -DAY, None),
        ] {
            let jump = detector.observe(reading(elapsed, error));
            assert_eq!(jump.map(|jump| jump.trusted_in.as_secs()), wait, "after {elapsed} s");
        }
    }
}
