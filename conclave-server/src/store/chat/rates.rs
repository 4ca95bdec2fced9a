//! Rate limits per user, as sliding windows. What a failed operation spent is rolled back with it.

use std::time::Duration;

use crate::limits;
use crate::model::{Error, Result, UserId};
use crate::store::engine::Tx;

#[derive(Clone, Copy)]
pub(super) enum Allowance {
    /// Counted against the package's owner.
    KeyPackageClaims = 0,
    JoinRequests = 1,
}

impl Tx<'_> {
    pub(super) fn spend(&mut self, user: UserId, allowance: Allowance) -> Result<()> {
        let (rate, what) = match allowance {
            Allowance::KeyPackageClaims => {
                (limits::KEY_PACKAGE_CLAIMS, "key package requests for this user")
            }
            Allowance::JoinRequests => (limits::JOIN_REQUESTS, "requests to join"),
        };
        let (kind, now, window_start) =
            (allowance as u8, self.now.millis(), (self.now - rate.window).millis());
        // Uses from the future go too: the clock was put back, and they would block until then.
        self.execute(
            "DELETE FROM rate_uses WHERE user_id = ?1 AND kind = ?2 AND (at_ms <= ?3 OR at_ms > ?4)",
            (user, kind, window_start, now),
        )?;
        let (uses, oldest): (u32, i64) =
            self.one("SELECT count(*), coalesce(min(at_ms), 0) FROM rate_uses WHERE user_id = ?1 AND kind = ?2", (user, kind))?;
        if uses >= rate.count {
            return Err(Error::TooMany {
                what,
                retry_after: Duration::from_millis(oldest.abs_diff(window_start)),
            });
        }
        self.execute(
            "INSERT INTO rate_uses (user_id, kind, at_ms) VALUES (?1, ?2, ?3)",
            (user, kind, now),
        )
        .map(drop)
    }
}
