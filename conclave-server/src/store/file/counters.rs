//! The counters that spare us counting a log: each group's totals, what each user has stored, and
//! where in a group their messages are.
//!
//! The schema's triggers keep them for whoever writes to the file. The server's own writer leaves
//! out the trigger for new messages, and adds a [`Tally`] of each batch instead.

use foldhash::HashMap;
use rusqlite::Connection;

use crate::limits::{GROUP_OVERHEAD_BYTES, ROW_OVERHEAD_BYTES};
use crate::model::{GroupId, MessageKind, Seq, UserId};

/// How many entries a recount gathers before it stores them.
const TALLY_ENTRIES: usize = 10_000;

/// What some rows add to the counters.
#[derive(Default)]
pub(in crate::store) struct Tally {
    groups: HashMap<GroupId, LogTotals>,
    users: HashMap<UserId, Usage>,
    /// The first and the last application message.
    senders: HashMap<(UserId, GroupId), (Seq, Seq)>,
}

#[derive(Default)]
struct LogTotals {
    last_seq: i64,
    messages: u64,
    bytes: u64,
}

#[derive(Default)]
struct Usage {
    bytes: u64,
    overhead: u64,
}

impl Tally {
    pub(in crate::store) fn add_message(
        &mut self,
        group: GroupId,
        seq: Seq,
        sender: UserId,
        kind: MessageKind,
        bytes: u64,
    ) {
        let log = self.groups.entry(group).or_default();
        log.last_seq = log.last_seq.max(seq.0);
        log.messages += 1;
        log.bytes += bytes;
        self.charge(sender, bytes, ROW_OVERHEAD_BYTES);
        if kind == MessageKind::Application {
            let (first, last) = self.senders.entry((sender, group)).or_insert((seq, seq));
            (*first, *last) = (seq.min(*first), seq.max(*last));
        }
    }

    /// Adds it to the stored counters, which leaves it empty.
    pub(in crate::store) fn store(&mut self, connection: &Connection) -> rusqlite::Result<()> {
        let mut update = connection.prepare_cached(
            "UPDATE groups
             SET last_seq = max(last_seq, ?2), message_count = message_count + ?3, message_bytes = message_bytes + ?4
             WHERE id = ?1",
        )?;
        for (group, log) in self.groups.drain() {
            update.execute((group, log.last_seq, log.messages, log.bytes))?;
        }
        let mut update = connection.prepare_cached(
            "UPDATE usage SET bytes = bytes + ?2, overhead = overhead + ?3 WHERE user_id = ?1",
        )?;
        for (user, usage) in self.users.drain() {
            update.execute((user, usage.bytes, usage.overhead))?;
        }
        let mut widen = connection.prepare_cached(
            "INSERT INTO senders (user_id, group_id, first_seq, until_seq) VALUES (?1, ?2, ?3, ?4 | 255)
             ON CONFLICT DO UPDATE SET first_seq = min(first_seq, ?3), until_seq = max(until_seq, ?4 | 255)
             WHERE first_seq > ?3 OR until_seq < ?4",
        )?;
        for ((user, group), (first, last)) in self.senders.drain() {
            widen.execute((user, group, first, last))?;
        }
        Ok(())
    }

    fn charge(&mut self, user: UserId, bytes: u64, overhead: u64) {
        let usage = self.users.entry(user).or_default();
        usage.bytes += bytes;
        usage.overhead += overhead;
    }

    /// Counts all that the database holds, and calls `after_row` as it goes.
    fn of_everything(
        connection: &Connection,
        mut after_row: impl FnMut(&mut Self) -> rusqlite::Result<()>,
    ) -> rusqlite::Result<Self> {
        let mut tally = Self::default();
        let mut messages = connection
            .prepare("SELECT group_id, seq, sender_id, kind, length(body) FROM messages")?;
        for message in messages.query_map([], |row| row.try_into())? {
            let (group, seq, sender, kind, bytes) = message?;
            tally.add_message(group, seq, sender, kind, bytes);
            after_row(&mut tally)?;
        }
        let mut others = connection.prepare(
            "SELECT user_id, length(data), ?1 FROM key_packages
             UNION ALL SELECT inviter_id, length(data), ?1 FROM welcomes
             UNION ALL SELECT user_id, bytes, ?1 FROM group_info_authors
             UNION ALL SELECT inviter_id, length(commit_message) + length(welcome) + coalesce(length(group_info), 0), ?1 FROM invites
             UNION ALL SELECT creator_id, 0, ?2 FROM groups",
        )?;
        for row in
            others.query_map([ROW_OVERHEAD_BYTES, GROUP_OVERHEAD_BYTES], |row| row.try_into())?
        {
            let (user, bytes, overhead) = row?;
            tally.charge(user, bytes, overhead);
            after_row(&mut tally)?;
        }
        Ok(tally)
    }
}

/// Sets every counter from the rows, inside the caller's transaction.
pub(crate) fn recount(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(
        "UPDATE groups SET message_count = 0, message_bytes = 0;
         UPDATE usage SET bytes = 0, overhead = 0;
         INSERT OR IGNORE INTO usage (user_id) SELECT id FROM users;
         DELETE FROM senders;",
    )?;
    let store_if_large = |tally: &mut Tally| {
        let entries = tally.groups.len() + tally.users.len() + tally.senders.len();
        if entries < TALLY_ENTRIES { Ok(()) } else { tally.store(connection) }
    };
    Tally::of_everything(connection, store_if_large)?.store(connection)
}

/// Names the first counter that disagrees with the rows. It must run inside one snapshot.
pub(in crate::store) fn find_wrong_counter(
    connection: &Connection,
) -> rusqlite::Result<Option<String>> {
    let mut tally = Tally::of_everything(connection, |_| Ok(()))?;
    let mut groups =
        connection.prepare("SELECT id, last_seq, message_count, message_bytes FROM groups")?;
    for group in groups.query_map([], |row| row.try_into())? {
        let (group, last_seq, messages, bytes): (GroupId, i64, i64, i64) = group?;
        let log = tally.groups.remove(&group).unwrap_or_default();
        if last_seq < log.last_seq
            || [messages, bytes] != [log.messages, log.bytes].map(u64::cast_signed)
        {
            return Ok(Some(format!("the totals of group {}", group.0)));
        }
    }
    let mut users = connection
        .prepare("SELECT id, bytes, overhead FROM users LEFT JOIN usage ON user_id = id")?;
    for user in users.query_map([], |row| row.try_into())? {
        let (user, bytes, overhead): (UserId, Option<i64>, Option<i64>) = user?;
        let usage = tally.users.remove(&user).unwrap_or_default();
        if [bytes, overhead] != [usage.bytes, usage.overhead].map(|count| Some(count.cast_signed()))
        {
            return Ok(Some(format!("what user {} has stored", user.0)));
        }
    }
    // The rows of an account that is being deleted go before its messages do.
    let mut is_missed = connection.prepare(
        "SELECT 1 FROM users WHERE id = ?1 AND created_at >= 0 AND NOT EXISTS
             (SELECT 1 FROM senders WHERE user_id = ?1 AND group_id = ?2 AND first_seq <= ?3 AND until_seq >= ?4)
             AND NOT (SELECT deleted FROM groups WHERE id = ?2)",
    )?;
    for ((user, group), (first, last)) in tally.senders {
        if is_missed.exists((user, group, first, last))? {
            return Ok(Some(format!(
                "where the messages of user {} are in group {}",
                user.0, group.0
            )));
        }
    }
    Ok(None)
}
