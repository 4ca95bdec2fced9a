//! Deleting many messages, or a whole group. A row in `purges` hides them at once. They are then
//! deleted in steps, which keep nobody waiting, need little free space and resume after a crash.

use rusqlite::{Connection, OptionalExtension};

use crate::model::{GroupId, InviteId, MessageKind, Result, Seq, Timestamp, UserId, WelcomeId};
use crate::store::engine::{Effect, Tx, View};

/// What one step may do. Looking at a row costs one unit.
const STEP_UNITS: u64 = 2000;
const UNITS_PER_DELETION: u64 = 8;
const BYTES_PER_UNIT: u64 = 512;

/// Some of a group's application messages.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Purge {
    pub(crate) group: GroupId,
    pub(crate) sender: Option<UserId>,
    pub(crate) sent_before: Option<Timestamp>,
    last: Seq,
}

impl View<'_> {
    /// All the application messages that the group has now.
    pub(crate) fn purge_of(&self, group: GroupId) -> Result<Purge> {
        Ok(Purge { group, sender: None, sent_before: None, last: self.last_seq(group)? })
    }

    /// How many messages it would delete, and their bytes.
    pub(crate) fn measure_purge(&self, purge: Purge) -> Result<(u64, u64)> {
        self.one(
            "SELECT count(*), coalesce(sum(length(body)), 0) FROM visible_messages
             WHERE group_id = ?1 AND seq <= ?2 AND kind = ?5
               AND (?3 IS NULL OR sender_id = ?3) AND (?4 IS NULL OR created_at < ?4)",
            (purge.group, purge.last, purge.sender, purge.sent_before, MessageKind::Application),
        )
    }

    /// An upper bound on the messages that the deletions under way will remove.
    pub(crate) fn count_messages_in_purged_groups(&self) -> Result<u64> {
        self.one("SELECT coalesce(sum(message_count), 0) FROM groups WHERE id IN (SELECT group_id FROM purges WHERE group_id > 0)", [])
    }

    pub(crate) fn is_deleting(&self) -> Result<bool> {
        self.one("SELECT max(id) IS NOT NULL FROM purges", [])
    }
}

impl Tx<'_> {
    pub(crate) fn start_purge(&mut self, purge: Purge) -> Result<()> {
        self.execute(
            "INSERT INTO purges (group_id, sender_id, sent_before, last_seq) VALUES (?1, ?2, ?3, ?4)",
            (purge.group, purge.sender, purge.sent_before, purge.last),
        )?;
        self.effects.push(Effect::DeletionStarted);
        Ok(())
    }

    /// Makes the group unreachable and frees its name. Only what can be large is left for later.
    pub(super) fn start_deleting_group(&mut self, group: GroupId) -> Result<()> {
        for statement in [
            "DELETE FROM members WHERE group_id = ?1",
            "DELETE FROM join_requests WHERE group_id = ?1",
            "UPDATE groups
             SET deleted = 1, name = '#' || id, alias = '', mls_group_id = '', expiry = -1, join_policy = 'invite'
             WHERE id = ?1",
        ] {
            self.execute(statement, [group])?;
        }
        self.start_purge(self.purge_of(group)?)
    }

    /// Suspending an account deletes the invites that it sent, and deleting it also those and the
    /// Welcomes that it `received`. If they are too much for one step, this shuts the account out,
    /// removes one of them, and returns how many sessions it ended.
    pub(crate) fn drain_account_step(
        &mut self,
        user: UserId,
        received: bool,
    ) -> Result<Option<usize>> {
        let recipient = received.then_some(user);
        let (invite, invite_bytes): (Option<InviteId>, u64) = self.one(
            "SELECT min(+id), coalesce(sum(length(commit_message) + length(welcome) + coalesce(length(group_info), 0)), 0)
             FROM invites WHERE inviter_id = ?1 OR invitee_id = ?2",
            (user, recipient),
        )?;
        let (welcome, welcome_bytes): (Option<WelcomeId>, u64) = self.one(
            "SELECT min(+id), coalesce(sum(length(data)), 0) FROM welcomes WHERE user_id = ?1",
            [recipient],
        )?;
        if invite_bytes + welcome_bytes <= STEP_UNITS * BYTES_PER_UNIT {
            return Ok(None);
        }
        self.execute("UPDATE users SET suspended = 1 WHERE id = ?1", [user])?;
        let sessions = self.end_sessions(user)?;
        match (invite.map(|invite| self.invite(invite)), welcome) {
            (Some(Ok(pending)), _) => self.withdraw_invite(&pending)?,
            (None, Some(welcome)) => self.acknowledge_welcome(user, welcome)?,
            // It has expired, or its group is being deleted.
            _ => drop(self.execute("DELETE FROM invites WHERE id = ?1", [invite])?),
        }
        self.effects.push(Effect::DeletionStarted);
        Ok(Some(sessions))
    }

    /// See [`delete_some`].
    pub(crate) fn delete_some(&mut self) -> Result<bool> {
        Ok(delete_some(self.connection)?)
    }
}

/// Takes one step, inside the caller's transaction, and returns whether there is more to do. The
/// newest purge goes first, so that a small one is done in the transaction that starts it.
pub(crate) fn delete_some(connection: &Connection) -> rusqlite::Result<bool> {
    let mut step = Step { connection, units: STEP_UNITS };
    let mut newest = connection.prepare_cached(
        "SELECT p.id, group_id, deleted FROM purges p JOIN groups g ON g.id = group_id
         WHERE p.id = (SELECT max(id) FROM purges)",
    )?;
    while let Some((purge, group, deleted)) =
        newest.query_row([], |row| row.try_into()).optional()?
    {
        if step.is_spent() {
            return Ok(true);
        }
        if deleted { step.empty(group) } else { step.purge(purge) }?;
    }
    Ok(false)
}

struct Step<'a> {
    connection: &'a Connection,
    units: u64,
}

impl Step<'_> {
    fn purge(&mut self, purge: i64) -> rusqlite::Result<()> {
        let mut ahead = self.connection.prepare_cached(
            "SELECT m.id, seq, length(body), NOT EXISTS (SELECT 1 FROM visible_messages v WHERE v.id = m.id)
             FROM purges p JOIN messages m ON m.group_id = p.group_id
             WHERE p.id = ?1 AND seq > done_seq AND seq <= last_seq ORDER BY seq",
        )?;
        let (mut hidden, mut stopped_at) = (Vec::new(), None);
        for row in ahead.query_map([purge], |row| row.try_into())? {
            let (id, seq, bytes, is_hidden): (i64, Seq, u64, bool) = row?;
            if is_hidden {
                hidden.push(id);
                self.spend_on(bytes);
            } else {
                self.units -= 1;
            }
            if self.is_spent() {
                stopped_at = Some(seq);
                break;
            }
        }
        self.delete("DELETE FROM messages WHERE id = ?1", hidden)?;
        match stopped_at {
            Some(seq) => self
                .connection
                .execute("UPDATE purges SET done_seq = ?2 WHERE id = ?1", (purge, seq))
                .map(drop),
            None => self.finish("DELETE FROM purges WHERE id = ?1", purge, 0),
        }
    }

    fn empty(&mut self, group: GroupId) -> rusqlite::Result<()> {
        for (rows, delete) in [
            (
                "SELECT id, length(commit_message) + length(welcome) + coalesce(length(group_info), 0)
                 FROM invites WHERE group_id = ?1",
                "DELETE FROM invites WHERE id = ?1",
            ),
            ("SELECT id, length(data) FROM welcomes WHERE group_id = ?1", "DELETE FROM welcomes WHERE id = ?1"),
            ("SELECT id, length(body) FROM messages WHERE group_id = ?1", "DELETE FROM messages WHERE id = ?1"),
        ] {
            let mut chosen = Vec::new();
            for row in self.connection.prepare_cached(rows)?.query_map([group], |row| row.try_into())? {
                let (id, bytes) = row?;
                chosen.push(id);
                self.spend_on(bytes);
                if self.is_spent() {
                    break;
                }
            }
            self.delete(delete, chosen)?;
            if self.is_spent() {
                return Ok(());
            }
        }
        let info = "SELECT coalesce(sum(length(data)), 0) FROM group_infos WHERE group_id = ?1";
        let bytes = self.connection.query_row(info, [group], |row| row.get(0))?;
        self.finish("DELETE FROM groups WHERE id = ?1", group.0, bytes)
    }

    fn finish(&mut self, statement: &str, id: i64, bytes: u64) -> rusqlite::Result<()> {
        self.spend_on(bytes);
        self.delete(statement, vec![id])
    }

    fn delete(&self, statement: &str, ids: Vec<i64>) -> rusqlite::Result<()> {
        let mut statement = self.connection.prepare_cached(statement)?;
        ids.into_iter().try_for_each(|id| statement.execute([id]).map(drop))
    }

    fn spend_on(&mut self, bytes: u64) {
        self.units = self.units.saturating_sub(UNITS_PER_DELETION + bytes / BYTES_PER_UNIT);
    }

    fn is_spent(&self) -> bool {
        self.units == 0
    }
}
