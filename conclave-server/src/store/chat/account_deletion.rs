//! Deleting an account, in steps if it has much.
//!
//! The first transaction frees its name and gives it a negative `created_at`. From then on it looks
//! like an applicant who has expired, whom neither users nor the operator can find.

use super::leftover_leaves::Leaf;
use crate::model::{Result, UserId};
use crate::store::engine::{Effect, Tx, View};

/// These remove a little of what is left when the account has gone from its groups. The rest is
/// bounded, and goes with its row.
const LEFTOVERS: [&str; 4] = [
    "DELETE FROM invites WHERE id = (SELECT id FROM invites WHERE inviter_id = ?1 OR invitee_id = ?1)",
    "DELETE FROM welcomes WHERE id = (SELECT id FROM welcomes WHERE user_id = ?1)",
    "DELETE FROM bans WHERE user_id = ?1 AND group_id = (SELECT group_id FROM bans WHERE user_id = ?1)",
    "DELETE FROM former_members WHERE user_id = ?1 AND group_id = (SELECT group_id FROM former_members WHERE user_id = ?1)",
];

impl View<'_> {
    pub(crate) fn account_being_deleted(&self) -> Result<Option<UserId>> {
        self.first("SELECT id FROM users WHERE pending = 1 AND created_at < 0 LIMIT 1", [])
    }
}

impl Tx<'_> {
    /// The caller must already have ended the account's sessions and invites.
    pub(super) fn start_deleting_account(&mut self, user: UserId) -> Result<()> {
        self.execute(
            "UPDATE users
             SET username = '#' || id, alias = '', fingerprint = '', password_hash = '', pending = 1, created_at = -1
             WHERE id = ?1",
            [user],
        )?;
        if self.delete_some()? {
            self.effects.push(Effect::DeletionStarted);
        }
        Ok(())
    }

    /// Goes on until the transaction's budget is spent, and returns whether there is more to do.
    pub(crate) fn continue_deleting_accounts(&mut self) -> Result<bool> {
        while let Some(user) = self.account_being_deleted()? {
            if self.is_spent() {
                return Ok(true);
            }
            self.delete_one_part(user)?;
        }
        Ok(false)
    }

    fn delete_one_part(&mut self, user: UserId) -> Result<()> {
        if let Some(group) =
            self.first("SELECT group_id FROM senders WHERE user_id = ?1 LIMIT 1", [user])?
        {
            let mut purge = self.purge_of(group)?;
            purge.sender = Some(user);
            self.start_purge(purge)?;
            return self.execute(
                "DELETE FROM senders WHERE user_id = ?1 AND group_id = ?2",
                (user, group),
            );
        }
        if let Some(group) =
            self.first("SELECT group_id FROM members WHERE user_id = ?1 LIMIT 1", [user])?
        {
            return self.drop_member(group, user, Leaf::Remains);
        }
        for sql in LEFTOVERS {
            if self.delete(sql, [user])? > 0 {
                return Ok(());
            }
        }
        self.execute("DELETE FROM users WHERE id = ?1", [user])
    }
}
