//! Adding to a group's log, and reading it.

use std::ops::ControlFlow;

use rusqlite::Row;

use crate::model::{Act, Blob, Event, Expiry, GroupId, Message, MessageKind, Result, Seq, UserId};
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

    pub(super) fn last_seq(&self, group: GroupId) -> Result<Seq> {
        self.one("SELECT last_seq FROM groups WHERE id = ?1", [group])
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
        let seq = self.append(group, user, MessageKind::Application, body.as_bytes())?;
        self.notify_members(group, Some(user), Event::NewMessage { group, seq, sender: user })?;
        Ok(seq)
    }

    pub(crate) fn mark_fetched(&mut self, user: UserId, group: GroupId, seq: Seq) -> Result<()> {
        self.log_only = true;
        self.execute(
            "UPDATE members SET fetched_seq = ?3 WHERE group_id = ?1 AND user_id = ?2 AND fetched_seq < ?3",
            (group, user, seq),
        )
        .map(drop)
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
        Ok(seq)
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
