//! Limits on guessing passwords and tokens, and on making accounts.
//!
//! Every count belongs to a client address and none to an account alone, so nobody can lock out a
//! user elsewhere. The count per name stops one person from using up an address that many share.

use std::net::IpAddr;

use lru::LruCache;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::extract::Origin;
use crate::limits::{self, Rate};
use crate::model::{Error, Result, TokenHash};
use crate::system::clock::Clock;

pub(in crate::api) struct Throttle {
    /// When full it forgets the quietest address; refusing newcomers would be a way to lock out.
    windows: Mutex<LruCache<(IpAddr, Counted), Window>>,
    clock: Clock,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Counted {
    FailedLogin,
    /// The name is hashed, as it may be of any length.
    FailedLoginAs(TokenHash),
    FailedRegistration,
    Registration,
}

struct Window {
    ends: Instant,
    count: u32,
}

impl Counted {
    fn limit(self) -> (Rate, &'static str) {
        match self {
            Self::FailedLogin => (limits::FAILED_LOGINS, "failed logins"),
            Self::FailedLoginAs(_) => (limits::FAILED_LOGINS_PER_NAME, "failed logins"),
            Self::FailedRegistration => (limits::FAILED_REGISTRATIONS, "failed registrations"),
            Self::Registration => (limits::REGISTRATIONS, "registrations"),
        }
    }

    /// With no `outcome` the client has hung up: it learnt nothing, but may have registered.
    fn happened<T>(self, outcome: Option<&Result<T>>) -> bool {
        match self {
            Self::FailedLogin | Self::FailedLoginAs(_) => {
                matches!(outcome, Some(Err(Error::Unauthorized(_))))
            }
            Self::FailedRegistration => matches!(
                outcome,
                Some(Err(Error::Invalid(_) | Error::Forbidden(_) | Error::Conflict(_)))
            ),
            Self::Registration => outcome.is_none_or(Result::is_ok),
        }
    }
}

/// An attempt that has been counted. Dropping it takes back the counts that didn't come true.
struct Charge<'a> {
    throttle: &'a Throttle,
    address: IpAddr,
    counts: [Counted; 2],
    stands: [bool; 2],
}

impl Drop for Charge<'_> {
    fn drop(&mut self) {
        let mut windows = self.throttle.windows.lock();
        for (counted, stands) in self.counts.into_iter().zip(self.stands) {
            if !stands && let Some(window) = windows.get_mut(&(self.address, counted)) {
                window.count = window.count.saturating_sub(1);
            }
        }
    }
}

impl Throttle {
    pub(in crate::api) fn new(clock: Clock) -> Self {
        Self { windows: LruCache::unbounded().into(), clock }
    }

    pub(in crate::api) async fn password_check<T>(
        &self,
        origin: Origin,
        username: &str,
        attempt: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.limit(
            origin,
            [Counted::FailedLogin, Counted::FailedLoginAs(TokenHash::of(username))],
            attempt,
        )
        .await
    }

    pub(in crate::api) async fn registration<T>(
        &self,
        origin: Origin,
        attempt: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.limit(origin, [Counted::FailedRegistration, Counted::Registration], attempt).await
    }

    /// Counts first and takes back afterwards, or attempts made at once would all get through.
    async fn limit<T>(
        &self,
        origin: Origin,
        counts: [Counted; 2],
        attempt: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let Origin(Some(address)) = origin else { return attempt.await };
        self.charge(address, counts)?;
        let stands = |outcome: Option<&Result<T>>| counts.map(|counted| counted.happened(outcome));
        let mut charge = Charge { throttle: self, address, counts, stands: stands(None) };
        let outcome = attempt.await;
        charge.stands = stands(Some(&outcome));
        drop(charge);
        outcome
    }

    fn charge(&self, address: IpAddr, counts: [Counted; 2]) -> Result<()> {
        let now = self.clock.instant();
        let mut windows = self.windows.lock();
        for counted in counts {
            let (rate, what) = counted.limit();
            if let Some(window) = windows.get(&(address, counted))
                && window.ends > now
                && window.count >= rate.count
            {
                return Err(Error::TooMany { what, retry_after: window.ends - now });
            }
        }
        for counted in counts {
            let window =
                windows.get_or_insert_mut((address, counted), || Window { ends: now, count: 0 });
            if window.ends <= now || window.count == 0 {
                *window = Window { ends: now + counted.limit().0.window, count: 0 };
            }
            window.count += 1;
        }
        while windows.len() > limits::THROTTLE_ENTRIES {
            windows.pop_lru();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn the_table_is_bounded_and_still_admits_newcomers() {
        let throttle = Throttle::new(Clock::system());
        for address in (0..limits::THROTTLE_ENTRIES as u32).map(Ipv4Addr::from_bits) {
            throttle
                .charge(address.into(), [Counted::FailedRegistration, Counted::Registration])
                .unwrap();
        }
        assert_eq!(throttle.windows.lock().len(), limits::THROTTLE_ENTRIES);
    }
}
