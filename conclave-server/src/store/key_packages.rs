//! The key packages with which others add a user to a group.

use std::time::Duration;

use super::sql::Tx;
use crate::limits::{KEY_PACKAGE_CLAIMS, REGULAR_KEY_PACKAGES};
use crate::model::{Error, Identifier, KeyPackage, Result, UserId};

impl Tx<'_> {
    /// Keeps the newest of each sort, up to its limit.
    pub(crate) fn add_key_packages(
        &mut self,
        user: UserId,
        packages: &[KeyPackage],
        fingerprint: Option<&Identifier>,
    ) -> Result<()> {
        for (last_resort, keep) in [(false, REGULAR_KEY_PACKAGES), (true, 1)] {
            let uploaded: Vec<_> =
                packages.iter().filter(|package| package.last_resort == last_resort).collect();
            for package in &uploaded[uploaded.len().saturating_sub(keep)..] {
                self.execute(
                    "INSERT INTO key_packages (user_id, last_resort, data) VALUES (?1, ?2, ?3)",
                    (user, last_resort, &package.data),
                )?;
            }
            self.execute(
                "DELETE FROM key_packages WHERE id IN
                     (SELECT id FROM key_packages WHERE user_id = ?1 AND last_resort = ?2
                      ORDER BY id DESC LIMIT -1 OFFSET ?3)",
                (user, last_resort, keep),
            )?;
        }
        if let Some(fingerprint) = fingerprint {
            self.execute("UPDATE users SET fingerprint = ?2 WHERE id = ?1", (user, fingerprint))?;
        }
        Ok(())
    }

    /// Uses up the oldest regular package, or else lends the last-resort one.
    pub(crate) fn claim_key_package(&mut self, owner: UserId) -> Result<Vec<u8>> {
        self.check_claim_rate(owner)?;
        let (id, data): (i64, Vec<u8>) = self
            .first("SELECT id, data FROM key_packages WHERE user_id = ?1 ORDER BY last_resort, id LIMIT 1", [owner])?
            .ok_or_else(|| Error::not_found("no key package available for this user"))?;
        self.execute("DELETE FROM key_packages WHERE id = ?1 AND NOT last_resort", [id])?;
        self.execute(
            "INSERT INTO key_package_claims (user_id, claimed_at_ms) VALUES (?1, ?2)",
            (owner, self.now.millis()),
        )?;
        Ok(data)
    }

    pub(crate) fn clear_key_packages(&mut self, user: UserId) -> Result<()> {
        self.execute("DELETE FROM key_packages WHERE user_id = ?1", [user]).map(drop)
    }

    fn check_claim_rate(&mut self, owner: UserId) -> Result<()> {
        let window_start = (self.now - KEY_PACKAGE_CLAIMS.window).millis();
        // Claims from the future go too: the clock was put back, and they would block until then.
        self.execute(
            "DELETE FROM key_package_claims WHERE user_id = ?1 AND (claimed_at_ms <= ?2 OR claimed_at_ms > ?3)",
            (owner, window_start, self.now.millis()),
        )?;
        let (claims, oldest): (u32, Option<i64>) = self.one(
            "SELECT count(*), min(claimed_at_ms) FROM key_package_claims WHERE user_id = ?1",
            [owner],
        )?;
        match oldest {
            Some(oldest) if claims >= KEY_PACKAGE_CLAIMS.count => Err(Error::TooMany {
                what: "key package requests for this user",
                retry_after: Duration::from_millis(oldest.abs_diff(window_start)),
            }),
            _ => Ok(()),
        }
    }
}
