//! Rate limits per user, as sliding windows. What a failed operation spent is rolled back with it.

use std::time::Duration;

use crate::limits::{self, Rate};
use crate::model::{Error, Result, UserId};
use crate::store::engine::{Tx, View};

#[derive(Clone, Copy)]
pub(super) enum RateLimit {
    /// Counted against the package's owner.
    KeyPackageClaims,
    JoinRequests,
    OpenJoins,
    Messages,
    /// Apart from messages, so that chat never gets a commit refused, which would fork its author.
    Commits,
    /// Invites to this user that ended unaccepted.
    UnwantedInvites(UserId),
}

/// An allowance as it is stored and enforced.
struct Rule {
    kind: u8,
    other: UserId,
    rate: Rate,
    what: &'static str,
}

impl View<'_> {
    /// Fails if the user has used up the allowance, and spends none of it.
    pub(super) fn check_rate(&self, user: UserId, limit: RateLimit) -> Result<()> {
        let Some(Rule { kind, other, rate, what }) = self.rule(limit) else { return Ok(()) };
        let window_start = (self.now - rate.window).millis();
        // Uses from the future don't count: the clock was put back, and they would block until then.
        let last_to_expire: Option<i64> = self.first(
            "SELECT at_ms FROM rate_uses
             WHERE user_id = ?1 AND kind = ?2 AND other_id = ?3 AND at_ms > ?4 AND at_ms <= ?5
             ORDER BY at_ms DESC LIMIT 1 OFFSET ?6",
            (user, kind, other, window_start, self.now.millis(), rate.count - 1),
        )?;
        last_to_expire.map_or(Ok(()), |at| {
            Err(Error::TooMany {
                what,
                retry_after: Duration::from_millis(at.abs_diff(window_start)),
            })
        })
    }

    /// `None` for an allowance that is switched off.
    fn rule(&self, limit: RateLimit) -> Option<Rule> {
        let flood =
            Rate { count: self.config.messages_per_minute, window: Duration::from_secs(60) };
        let (kind, rate, what) = match limit {
            RateLimit::KeyPackageClaims => {
                (0, limits::KEY_PACKAGE_CLAIMS, "key package requests for this user")
            }
            RateLimit::JoinRequests => (1, limits::JOIN_REQUESTS, "requests to join"),
            RateLimit::OpenJoins => (2, limits::OPEN_JOINS, "joins of open groups"),
            RateLimit::Messages => (3, flood, "messages in one minute"),
            RateLimit::Commits => (4, flood, "commits in one minute"),
            RateLimit::UnwantedInvites(_) => {
                (5, limits::UNWANTED_INVITES, "invites that this user did not accept")
            }
        };
        let other =
            if let RateLimit::UnwantedInvites(invitee) = limit { invitee } else { UserId(0) };
        (rate.count > 0).then_some(Rule { kind, other, rate, what })
    }
}

impl Tx<'_> {
    pub(super) fn charge_rate(&mut self, user: UserId, limit: RateLimit) -> Result<()> {
        self.check_rate(user, limit)?;
        self.record_rate_use(user, limit)
    }

    /// For a use that can't be refused.
    pub(super) fn record_rate_use(&mut self, user: UserId, limit: RateLimit) -> Result<()> {
        let Some(Rule { kind, other, rate, .. }) = self.rule(limit) else { return Ok(()) };
        let (now, window_start) = (self.now.millis(), (self.now - rate.window).millis());
        self.execute(
            "DELETE FROM rate_uses WHERE user_id = ?1 AND kind = ?2 AND (at_ms <= ?3 OR at_ms > ?4)",
            (user, kind, window_start, now),
        )?;
        self.execute(
            "INSERT INTO rate_uses (user_id, kind, other_id, at_ms) VALUES (?1, ?2, ?3, ?4)",
            (user, kind, other, now),
        )
        .map(drop)
    }
}
