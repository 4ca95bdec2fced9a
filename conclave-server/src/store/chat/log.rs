//! A group's log of messages and commits, and the GroupInfo that goes with its newest commit.

use std::ops::ControlFlow;

use rusqlite::Row;

use super::escrow::Superseded;
use crate::model::{
    Act, Blob, Commit, Error, Event, Expiry, GroupChange, GroupId, Identifier, Message,
    MessageKind, Result, Seq, UserId,
};
use crate::store::engine::{Tx, View};

/// Up to `limit` messages that follow `after`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Page {
    pub(crate) group: GroupId,
    pub(crate) after: Seq,
    pub(crate) limit: usize,
}

impl View<'_> {
    /// Also returns how far the user had fetched before, if the group deletes after fetch.
    pub(crate) fn messages(
        &self,
        user: UserId,
        page: Page,
        mut visit: impl FnMut(Message<'_>) -> ControlFlow<()>,
    ) -> Result<(ControlFlow<()>, Option<Seq>)> {
        let membership = self.require_member(page.group, user)?;
        let flow = self.each(
            "SELECT seq, sender_id, created_at, body FROM messages
             WHERE group_id = ?1 AND seq > ?2 ORDER BY seq LIMIT ?3",
            (page.group, page.after, page.limit),
            |row| message(row).map(&mut visit),
        )?;
        let tracked =
            membership.group_expiry.under(self.config.message_retention) == Expiry::AfterFetch;
        Ok((flow, tracked.then_some(membership.fetched)))
    }

    /// As [`View::messages`], for commits alone. Reading them doesn't count as a fetch.
    pub(crate) fn commits(
        &self,
        user: UserId,
        page: Page,
        mut visit: impl FnMut(Message<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>> {
        self.require_member(page.group, user)?;
        self.each(
            "SELECT seq, sender_id, created_at, body FROM messages INDEXED BY commits_by_seq
             WHERE group_id = ?1 AND seq > ?2 AND kind = 1 ORDER BY seq LIMIT ?3",
            (page.group, page.after, page.limit),
            |row| message(row).map(&mut visit),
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

    pub(crate) fn group_info(&self, user: UserId, group: GroupId) -> Result<Vec<u8>> {
        self.require_member(group, user)?;
        self.first("SELECT data FROM group_infos WHERE group_id = ?1", [group])?
            .ok_or_else(|| Error::not_found("no group info available"))
    }
}

impl Tx<'_> {
    pub(crate) fn send_message(
        &mut self,
        user: UserId,
        group: GroupId,
        body: &Blob,
    ) -> Result<Seq> {
        self.require_member(group, user)?.permit(Act::Send)?;
        self.log_only = true;
        self.forward_escrowed_commits(group, user)?;
        let seq = self.append(group, user, MessageKind::Application, body.as_bytes())?;
        self.notify_members(group, Some(user), Event::NewMessage { group, seq, sender: user })?;
        Ok(seq)
    }

    pub(crate) fn upload_commit(
        &mut self,
        user: UserId,
        group: GroupId,
        commit: &Commit,
        mls_group_id: Option<&Identifier>,
    ) -> Result<()> {
        self.require_member(group, user)?.permit(Act::Commit)?;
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
        self.group(group)?;
        self.require_member(group, user)?.permit(Act::Commit)?;
        if !self.exists("SELECT 1 FROM group_infos WHERE group_id = ?1", [group])? {
            return Err(Error::invalid("no group info available"));
        }
        self.publish_commit(group, user, commit, mls_group_id, Event::IdentityReset { group, user })
    }

    pub(crate) fn mark_fetched(&mut self, user: UserId, group: GroupId, seq: Seq) -> Result<()> {
        self.log_only = true;
        self.execute(
            "UPDATE members SET fetched_seq = ?3 WHERE group_id = ?1 AND user_id = ?2 AND fetched_seq < ?3",
            (group, user, seq),
        )
        .map(drop)
    }

    /// Stores whichever parts of `commit` are there. The caller tells the members.
    pub(super) fn store_commit(
        &mut self,
        group: GroupId,
        sender: UserId,
        commit: &Commit,
    ) -> Result<()> {
        self.require_last_commit(group, commit.follows)?;
        if let Some(message) = &commit.message {
            self.forward_escrowed_commits(group, sender)?;
            self.append(group, sender, MessageKind::Commit, message.as_bytes())?;
        }
        if let Some(group_info) = &commit.group_info {
            // With no commit it is of the sender's epoch, which may be before another's escrow.
            let supersedes =
                if commit.message.is_some() { Superseded::All } else { Superseded::Of(sender) };
            self.store_group_info(group, group_info.as_bytes(), supersedes)?;
        }
        Ok(())
    }

    /// As [`Tx::store_commit`], for one that removes `target`.
    pub(super) fn store_removal(
        &mut self,
        group: GroupId,
        sender: UserId,
        target: UserId,
        commit: &Commit,
    ) -> Result<()> {
        self.store_commit(group, sender, commit)?;
        if commit.message.is_some() { self.discard_forked_invites(group, target) } else { Ok(()) }
    }

    pub(super) fn append(
        &mut self,
        group: GroupId,
        sender: UserId,
        kind: MessageKind,
        body: &[u8],
    ) -> Result<Seq> {
        let seq = self.one("SELECT last_seq + 1 FROM groups WHERE id = ?1", [group])?;
        self.execute(
            "INSERT INTO messages (group_id, seq, sender_id, kind, created_at, body) VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
            (group, seq, sender, kind, self.now, body),
        )?;
        if kind == MessageKind::Commit {
            self.log_only = false;
            self.execute("UPDATE groups SET last_commit_seq = ?2 WHERE id = ?1", (group, seq))?;
        }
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
        self.store_commit(group, sender, commit)?;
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

fn message<'a>(row: &'a Row<'_>) -> rusqlite::Result<Message<'a>> {
    Ok(Message {
        seq: row.get(0)?,
        sender: row.get(1)?,
        created_at: row.get(2)?,
        body: row.get_ref(3)?.as_blob()?,
    })
}
