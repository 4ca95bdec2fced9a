//! Commits, and the GroupInfo that goes with a group's newest one.

use super::escrow::Superseded;
use super::quota::Upload;
use super::rate_limits::RateLimit;
use crate::model::{
    Action, Commit, Error, Event, GroupChange, GroupId, Identifier, MessageKind, Result, Seq,
    UserId,
};
use crate::store::engine::{Tx, View};

impl View<'_> {
    /// Also returns where the group's newest commit is, for the race guard.
    pub(crate) fn group_info(&self, user: UserId, group: GroupId) -> Result<(Vec<u8>, Seq)> {
        if !self.is_open_to(group, user)? {
            self.require_member(group, user)?;
        }
        let (data, stale, last_commit) = self
            .first("SELECT data, info_is_stale, last_commit_seq FROM group_infos JOIN groups ON id = group_id WHERE id = ?1", [group])?
            .ok_or_else(|| Error::not_found("no group info available"))?;
        // Joining from it would fork. A lone member has nobody to fork from, or to wait for.
        if stale && self.has_others(group, user)? {
            return Err(Error::conflict(
                "the group info is out of date since the last reset; a member must rotate keys first",
            ));
        }
        Ok((data, last_commit))
    }

    /// Whether anyone else follows the group's commits: a member, or an invitee who will.
    fn has_others(&self, group: GroupId, user: UserId) -> Result<bool> {
        self.exists(
            "SELECT 1 FROM members WHERE group_id = ?1 AND user_id != ?2
             UNION ALL SELECT 1 FROM invites WHERE group_id = ?1 AND +created_at > ?3",
            (group, user, self.invite_cutoff()),
        )
    }

    /// The race guard. It compares positions and not epochs, so no commit's contents can jam it.
    pub(super) fn require_last_commit(&self, group: GroupId, expected: Option<Seq>) -> Result<()> {
        let Some(expected) = expected else { return Ok(()) };
        match self.group(group)?.last_commit {
            actual if actual == expected => Ok(()),
            Seq(actual) => {
                Err(Error::conflict(format!("the group's newest commit is number {actual}")))
            }
        }
    }
}

impl Tx<'_> {
    pub(crate) fn upload_commit(
        &mut self,
        user: UserId,
        group: GroupId,
        commit: &Commit,
        mls_group_id: Option<&Identifier>,
    ) -> Result<()> {
        self.require_member(group, user)?.permit(Action::Commit)?;
        let event = Event::GroupUpdate { group, change: GroupChange::Commit };
        self.publish_commit(group, user, commit, mls_group_id, event)
    }

    pub(crate) fn external_join(
        &mut self,
        user: UserId,
        group: GroupId,
        commit: &Commit,
        mls_group_id: Option<&Identifier>,
    ) -> Result<()> {
        let (settings, is_stranger) = (self.group(group)?, self.is_open_to(group, user)?);
        if !is_stranger {
            self.require_member(group, user)?.permit(Action::Commit)?;
        }
        if !self.exists("SELECT 1 FROM group_infos WHERE group_id = ?1", [group])? {
            return Err(Error::invalid("no group info available"));
        }
        if is_stranger {
            return self.join_open_group(user, &settings, commit);
        }
        if commit.message.is_some() {
            self.execute(
                "UPDATE members SET entry_seq = ?3, added_seq = NULL WHERE group_id = ?1 AND user_id = ?2",
                (group, user, self.last_seq(group)?),
            )?;
            if commit.group_info.is_none() {
                self.outdate_group_info(group)?;
            }
        }
        self.publish_commit(group, user, commit, mls_group_id, Event::IdentityReset { group, user })
    }

    /// Stores whichever parts of `commit` are there. The caller tells the members.
    pub(super) fn store_commit(
        &mut self,
        group: GroupId,
        sender: UserId,
        commit: &Commit,
        removes: Option<UserId>,
    ) -> Result<()> {
        self.require_last_commit(group, commit.follows)?;
        let blobs = commit.message.iter().chain(&commit.group_info);
        if let bytes @ 1.. = blobs.map(|blob| blob.as_bytes().len()).sum() {
            self.check_quota(sender, Upload::Keys, bytes)?;
        }
        if let Some(message) = &commit.message {
            self.charge_rate(sender, RateLimit::Commits)?;
            self.append_commit(group, sender, message.as_bytes(), removes)?;
            removes.map_or(Ok(()), |removed| self.discard_forked_invites(group, removed))?;
        }
        if let Some(group_info) = &commit.group_info {
            // With no commit it is of the sender's epoch, which may be before another's escrow.
            let supersedes =
                if commit.message.is_some() { Superseded::All } else { Superseded::Of(sender) };
            self.store_group_info(group, sender, group_info.as_bytes(), supersedes)?;
        }
        Ok(())
    }

    /// The one way for a commit into the log.
    pub(super) fn append_commit(
        &mut self,
        group: GroupId,
        sender: UserId,
        body: &[u8],
        removes: Option<UserId>,
    ) -> Result<Seq> {
        let seq = self.append(group, sender, MessageKind::Commit, body)?;
        self.execute("UPDATE groups SET last_commit_seq = ?2 WHERE id = ?1", (group, seq))?;
        let mut followers = self.members_except(group, Some(sender))?;
        followers.retain(|member| Some(*member) != removes);
        self.notify(followers, Event::CommitStored { group, seq, sender });
        Ok(seq)
    }

    fn publish_commit(
        &mut self,
        group: GroupId,
        sender: UserId,
        commit: &Commit,
        mls_group_id: Option<&Identifier>,
        event: Event,
    ) -> Result<()> {
        self.store_commit(group, sender, commit, None)?;
        if let Some(id) = mls_group_id {
            self.execute(
                "UPDATE groups SET mls_group_id = ?2 WHERE id = ?1 AND mls_group_id = ''",
                (group, id),
            )?;
        }
        if commit.message.is_some() {
            self.notify_members(group, Some(sender), event)?;
        }
        Ok(())
    }
}
