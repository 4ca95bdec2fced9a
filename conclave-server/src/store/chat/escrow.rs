//! When an escrowed commit enters the log.
//!
//! An inviter moves to the next epoch on escrowing an invite, and the other members can follow only
//! through its commit. So with `forward_escrowed_commits` they get it before anything else that the
//! inviter says, and get it whatever becomes of the invite. Clients skip one that they have applied.

use crate::model::{Event, GroupChange, GroupId, Invite, InviteId, MessageKind, Result, UserId};
use crate::store::engine::Tx;

/// Which of a group's escrowed GroupInfos are older than one that is being stored.
pub(super) enum Superseded {
    All,
    UpTo(InviteId),
    Of(UserId),
}

impl Tx<'_> {
    /// Puts into the log those of the inviter's escrowed commits that aren't in it yet.
    pub(super) fn forward_escrowed_commits(
        &mut self,
        group: GroupId,
        inviter: UserId,
    ) -> Result<()> {
        let waiting = self.unforwarded(group, inviter, None)?;
        if !waiting.is_empty() && !self.members_except(group, Some(inviter))?.is_empty() {
            self.forward(group, inviter, waiting)?;
        }
        Ok(())
    }

    /// For an invite that is being accepted. Its commit goes in even if it has been forwarded,
    /// for the members who have joined since. The caller tells the members.
    pub(super) fn release_escrow(&mut self, invite: &Invite) -> Result<()> {
        let older = self.unforwarded(invite.group, invite.inviter, Some(invite.id))?;
        self.forward(invite.group, invite.inviter, older)?;
        self.log_escrowed_commit(invite.group, invite.inviter, invite.id)
    }

    /// For an invite that is ending unaccepted.
    pub(super) fn abandon_escrow(&mut self, invite: &Invite) -> Result<()> {
        let Invite { id, group, inviter, .. } = *invite;
        let anyone_to_tell = !self.members_except(group, Some(inviter))?.is_empty()
            || self.exists(
                "SELECT 1 FROM invites WHERE group_id = ?1 AND id != ?2 AND created_at > ?3",
                (group, id, self.invite_cutoff()),
            )?;
        if self.config.forward_escrowed_commits && anyone_to_tell {
            let mut commits = self.unforwarded(group, inviter, Some(id))?;
            commits.push(id);
            self.forward(group, inviter, commits)?;
        }
        Ok(())
    }

    /// The escrowed ones that it supersedes are forgotten, so that none can overwrite it later.
    pub(super) fn store_group_info(
        &mut self,
        group: GroupId,
        data: &[u8],
        supersedes: Superseded,
    ) -> Result<()> {
        self.execute(
            "INSERT OR REPLACE INTO group_infos (group_id, data) VALUES (?1, ?2)",
            (group, data),
        )?;
        let (newest, inviter) = match supersedes {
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
        .map(drop)
    }

    /// For a member whom another's commit removes. Any commit that they still have in escrow is from
    /// the same epoch, so its Welcome leads to a fork that nobody else is on.
    pub(super) fn discard_forked_invites(&mut self, group: GroupId, inviter: UserId) -> Result<()> {
        let invitees = self.all(
            "DELETE FROM invites WHERE inviter_id = ?2 AND group_id = ?1 AND forwarded = 0 RETURNING invitee_id",
            (group, inviter),
        )?;
        self.notify(invitees, Event::InviteCancelled { group });
        Ok(())
    }

    fn unforwarded(
        &self,
        group: GroupId,
        inviter: UserId,
        before: Option<InviteId>,
    ) -> Result<Vec<InviteId>> {
        if !self.config.forward_escrowed_commits {
            return Ok(Vec::new());
        }
        let mut invites: Vec<InviteId> = self.all(
            "SELECT id FROM invites WHERE inviter_id = ?2 AND group_id = ?1 AND forwarded = 0 ORDER BY id",
            (group, inviter),
        )?;
        invites.retain(|invite| before.is_none_or(|before| *invite < before));
        Ok(invites)
    }

    fn forward(&mut self, group: GroupId, inviter: UserId, invites: Vec<InviteId>) -> Result<()> {
        for invite in invites {
            self.log_escrowed_commit(group, inviter, invite)?;
            self.notify_members(
                group,
                Some(inviter),
                Event::GroupUpdate { group, change: GroupChange::Commit },
            )?;
        }
        Ok(())
    }

    fn log_escrowed_commit(
        &mut self,
        group: GroupId,
        inviter: UserId,
        invite: InviteId,
    ) -> Result<()> {
        let (commit, group_info): (Vec<u8>, Option<Vec<u8>>) = self.one(
            "UPDATE invites SET forwarded = 1 WHERE id = ?1 RETURNING commit_message, group_info",
            [invite],
        )?;
        self.append(group, inviter, MessageKind::Commit, &commit)?;
        group_info
            .map_or(Ok(()), |data| self.store_group_info(group, &data, Superseded::UpTo(invite)))
    }
}
