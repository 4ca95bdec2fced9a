//! The server's only source of time.

use std::time::{Duration, SystemTime};

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::model::Timestamp;

/// The system's time, or that time with a lead that a test controls.
#[derive(Debug, Clone)]
pub struct Clock {
    lead: Option<watch::Sender<Duration>>,
}

impl Clock {
    pub fn system() -> Self {
        Self { lead: None }
    }

    /// A clock, and a function that moves it forward and wakes whatever then falls due.
    pub fn adjustable() -> (Self, impl Fn(Duration) + Send + Sync) {
        let lead = watch::Sender::new(Duration::ZERO);
        (Self { lead: Some(lead.clone()) }, move |step| lead.send_modify(|lead| *lead += step))
    }

    pub(crate) fn now(&self) -> Timestamp {
        Timestamp::from(SystemTime::now() + self.lead())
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
