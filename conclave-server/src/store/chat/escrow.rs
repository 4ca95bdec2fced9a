//! When an escrowed commit enters the log.
//!
//! An inviter moves to the next epoch on escrowing an invite, and the other members can follow only
//! through its commit. So with `forward_escrowed_commits` it enters the log at once. Without, it
//! waits for the accept, as the specification has it.

use super::forks::Lineage;
use crate::model::{GroupId, InviteId, Result, UserId};
use crate::store::engine::{Tx, View};

/// Which of a group's escrowed GroupInfos are older than one that is being stored.
pub(super) enum Superseded {
    All,
    UpTo(InviteId),
    Of(UserId),
}

impl View<'_> {
    /// The oldest invite that should have been forwarded. An earlier release, an import and a time
    /// with forwarding off each leave such invites.
    pub(crate) fn next_to_forward(&self) -> Result<Option<InviteId>> {
        if !self.config.forward_escrowed_commits {
            return Ok(None);
        }
        self.first("SELECT id FROM invites WHERE forwarded = 0 ORDER BY id LIMIT 1", [])
    }
}

impl Tx<'_> {
    /// Puts the invite's commit into the log, unless it is there, and tells the other members.
    pub(crate) fn forward(&mut self, invite: InviteId) -> Result<()> {
        let Some((group, inviter)) = self.append_escrowed_commit(invite)? else { return Ok(()) };
        self.announce_commit(group, inviter)
    }

    /// As [`Tx::forward`], but the caller tells the members. Returns the group and the inviter if
    /// the commit was still in escrow.
    pub(super) fn append_escrowed_commit(
        &mut self,
        invite: InviteId,
    ) -> Result<Option<(GroupId, UserId)>> {
        let escrowed = self.first::<(GroupId, UserId, Vec<u8>, Option<Vec<u8>>, Lineage)>(
            "SELECT group_id, inviter_id, commit_message, iif(info_is_outdated, NULL, group_info), coalesce(lineage, 0)
             FROM invites LEFT JOIN invite_positions ON invite_id = id
             WHERE id = ?1 AND forwarded = 0",
            [invite],
        )?;
        let Some((group, inviter, commit, group_info, lineage)) = escrowed else { return Ok(None) };
        let seq = self.append_commit(group, inviter, &commit, lineage, None)?;
        self.execute(
            "UPDATE invites SET forwarded = 1, commit_message = x'' WHERE id = ?1",
            [invite],
        )?;
        self.execute(
            "INSERT INTO invite_positions (invite_id, commit_seq) VALUES (?1, ?2)
             ON CONFLICT DO UPDATE SET commit_seq = ?2",
            (invite, seq),
        )?;
        if lineage != Lineage::Sound {
            self.outdate_group_info(group)?;
            return Ok(Some((group, inviter)));
        }
        let invitee = self.one("SELECT invitee_id FROM invites WHERE id = ?1", [invite])?;
        self.forget_leftover_leaf(group, invitee)?;
        if let Some(data) = group_info {
            self.store_group_info(group, inviter, &data, Superseded::UpTo(invite))?;
        }
        Ok(Some((group, inviter)))
    }

    pub(super) fn store_group_info(
        &mut self,
        group: GroupId,
        author: UserId,
        data: &[u8],
        supersedes: Superseded,
    ) -> Result<()> {
        self.execute("DELETE FROM group_infos WHERE group_id = ?1", [group])?;
        self.execute("INSERT INTO group_infos (group_id, data) VALUES (?1, ?2)", (group, data))?;
        self.execute(
            "INSERT INTO group_info_authors (group_id, user_id, bytes) VALUES (?1, ?2, ?3)",
            (group, author, data.len()),
        )?;
        self.execute(
            "UPDATE groups SET info_is_stale = 0 WHERE id = ?1 AND info_is_stale",
            [group],
        )?;
        self.forget_escrowed_infos(group, supersedes)
    }

    /// For a commit that came without its GroupInfo: all that are stored are now too old.
    pub(super) fn outdate_group_info(&mut self, group: GroupId) -> Result<()> {
        self.execute("UPDATE groups SET info_is_stale = 1 WHERE id = ?1", [group])?;
        self.forget_escrowed_infos(group, Superseded::All)
    }

    /// For a member whom another's commit removes. Any commit that they still have in escrow is from
    /// the same epoch, so its Welcome leads to a fork that nobody else is on.
    pub(super) fn discard_forked_invites(&mut self, group: GroupId, inviter: UserId) -> Result<()> {
        let invites = self.all(
            "SELECT inviter_id, invitee_id FROM invites WHERE inviter_id = ?2 AND group_id = ?1 AND forwarded = 0",
            (group, inviter),
        )?;
        // Not `RETURNING`: past its budget, the writer defers such deletions (see `engine/budget.rs`).
        self.execute(
            "DELETE FROM invites WHERE inviter_id = ?2 AND group_id = ?1 AND forwarded = 0",
            (group, inviter),
        )?;
        self.notify_of_cancelled_invites(group, invites)
    }

    /// Drops GroupInfos that wait in invites, so that an accept can't overwrite a newer one with them.
    fn forget_escrowed_infos(&mut self, group: GroupId, which: Superseded) -> Result<()> {
        let (newest, inviter) = match which {
            Superseded::All => (None, None),
            Superseded::UpTo(invite) => (Some(invite), None),
            Superseded::Of(inviter) => (None, Some(inviter)),
        };
        self.execute(
            "UPDATE invites SET group_info = NULL
             WHERE group_id = ?1 AND (?2 IS NULL OR id <= ?2) AND (?3 IS NULL OR inviter_id = ?3)
               AND group_info IS NOT NULL",
            (group, newest, inviter),
        )
    }
}
