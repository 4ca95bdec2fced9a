//! Deleting many messages, or a whole group. A row in `purges` hides them at once. They are then
//! deleted in steps, which keep nobody waiting, need little free space and resume after a crash.

use rusqlite::{Connection, OptionalExtension};

use super::STEP_ROWS;
use crate::limits::TRANSACTION_BYTES;
use crate::model::{GroupId, MessageKind, Result, Seq, Timestamp, UserId};
use crate::store::engine::{Effect, Tx, View};

/// A step counts its rows and bytes in one unit, which is the cost of looking at a row.
const UNITS_PER_DELETION: u64 = 8;
const STEP_UNITS: u64 = STEP_ROWS * UNITS_PER_DELETION;
const BYTES_PER_UNIT: u64 = TRANSACTION_BYTES / STEP_UNITS;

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
        let Some((after, last)) = self.range_of(purge)? else { return Ok((0, 0)) };
        self.one(
            "SELECT count(*), coalesce(sum(length(body)), 0) FROM visible_messages
             WHERE group_id = ?1 AND seq > ?6 AND seq <= ?2 AND kind = ?5
               AND (?3 IS NULL OR sender_id = ?3) AND (?4 IS NULL OR created_at < ?4)",
            (purge.group, last, purge.sender, purge.sent_before, MessageKind::Application, after),
        )
    }

    /// An upper bound on the messages that the deletions under way will remove.
    pub(crate) fn count_messages_in_purged_groups(&self) -> Result<u64> {
        self.one("SELECT coalesce(sum(message_count), 0) FROM groups WHERE id IN (SELECT group_id FROM purges WHERE group_id > 0)", [])
    }

    pub(crate) fn is_deleting(&self) -> Result<bool> {
        Ok(self.one("SELECT max(id) IS NOT NULL FROM purges", [])?
            || self.exists("SELECT 1 FROM invites WHERE created_at < 0", [])?
            || self.account_being_deleted()?.is_some())
    }

    /// The part of the log that the purge covers, as `(after, up_to)`. `None` if its sender has none.
    fn range_of(&self, purge: Purge) -> Result<Option<(Seq, Seq)>> {
        let Some(sender) = purge.sender else { return Ok(Some((Seq::START, purge.last))) };
        self.first(
            "SELECT first_seq - 1, min(until_seq, ?3) FROM senders WHERE user_id = ?1 AND group_id = ?2",
            (sender, purge.group, purge.last),
        )
    }
}

impl Tx<'_> {
    pub(crate) fn start_purge(&mut self, purge: Purge) -> Result<()> {
        let Some((after, last)) = self.range_of(purge)? else { return Ok(()) };
        self.execute(
            "INSERT INTO purges (group_id, sender_id, sent_before, last_seq, done_seq) VALUES (?1, ?2, ?3, ?4, ?5)",
            (purge.group, purge.sender, purge.sent_before, last, after),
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

    /// Takes one step of whatever is being deleted, and returns whether there is more to do.
    pub(crate) fn delete_some(&mut self) -> Result<bool> {
        Ok(self.continue_deleting_accounts()?
            || self.is_spent()
            || delete_some(self.connection()?)?)
    }
}

/// Takes one step of erasing the purges and the ended invites, inside the caller's transaction, and
/// returns whether there is more to do. The newest purge goes first, so that a small one is done in
/// the transaction that starts it.
pub(crate) fn delete_some(connection: &Connection) -> rusqlite::Result<bool> {
    let mut step = Step { connection, units: STEP_UNITS };
    step.delete_rows(
        "SELECT id, length(commit_message) + length(welcome) + coalesce(length(group_info), 0)
         FROM invites WHERE created_at < ?1",
        "DELETE FROM invites WHERE id = ?1",
        0,
    )?;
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
        if deleted { step.erase_group(group) } else { step.purge(purge) }?;
    }
    Ok(step.is_spent())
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

    fn erase_group(&mut self, group: GroupId) -> rusqlite::Result<()> {
        for (rows, delete) in [
            (
                "SELECT id, length(commit_message) + length(welcome) + coalesce(length(group_info), 0)
                 FROM invites WHERE group_id = ?1",
                "DELETE FROM invites WHERE id = ?1",
            ),
            ("SELECT id, length(data) FROM welcomes WHERE group_id = ?1", "DELETE FROM welcomes WHERE id = ?1"),
            ("SELECT id, length(body) FROM messages WHERE group_id = ?1", "DELETE FROM messages WHERE id = ?1"),
        ] {
            // Past its budget the writer only marks an invite as ended, so the next call looks again.
            if self.delete_rows(rows, delete, group.0)? {
                return Ok(());
            }
        }
        for delete in [
            "DELETE FROM bans WHERE group_id = ?1 AND user_id IN (SELECT user_id FROM bans WHERE group_id = ?1 LIMIT 50)",
            "DELETE FROM senders WHERE group_id = ?1 AND user_id IN (SELECT user_id FROM senders WHERE group_id = ?1 LIMIT 50)",
            "DELETE FROM former_members WHERE group_id = ?1
             AND user_id IN (SELECT user_id FROM former_members WHERE group_id = ?1 LIMIT 50)",
            "DELETE FROM leftover_leaves WHERE group_id = ?1
             AND user_id IN (SELECT user_id FROM leftover_leaves WHERE group_id = ?1 LIMIT 50)",
            "DELETE FROM read_positions WHERE group_id = ?1
             AND token_hash IN (SELECT token_hash FROM read_positions WHERE group_id = ?1 LIMIT 50)",
        ] {
            if let rows @ 1.. = self.connection.prepare_cached(delete)?.execute([group])? {
                (0..rows).for_each(|_| self.spend_on(0));
                return Ok(());
            }
        }
        let info = "SELECT coalesce(sum(length(data)), 0) FROM group_infos WHERE group_id = ?1";
        let bytes = self.connection.query_row(info, [group], |row| row.get(0))?;
        self.finish("DELETE FROM groups WHERE id = ?1", group.0, bytes)
    }

    /// Deletes as many as the step allows of the `rows` with `key`, and returns whether there were any.
    fn delete_rows(&mut self, rows: &str, delete: &str, key: i64) -> rusqlite::Result<bool> {
        let mut chosen = Vec::new();
        for row in self.connection.prepare_cached(rows)?.query_map([key], |row| row.try_into())? {
            let (id, bytes) = row?;
            chosen.push(id);
            self.spend_on(bytes);
            if self.is_spent() {
                break;
            }
        }
        let found_any = !chosen.is_empty();
        self.delete(delete, chosen).map(|()| found_any)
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
