//! The bound on what one transaction writes.
//!
//! Deleting a blob overwrites it, and so needs as much room in the WAL as storing it did. Temporary
//! triggers report each blob that comes or goes. Once the budget is spent the batch takes no more
//! operations, and the jobs that go in steps end their step.
//!
//! Invites are the only blobs of which one operation may delete many. Beyond the budget the triggers
//! mark those as ended instead, for `chat/deletion.rs` to erase. No operation has to know.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;
use rusqlite::types::Null;

use crate::limits::TRANSACTION_BYTES;

/// What a change to any row counts for, beside its blobs.
const ROW_BYTES: u64 = 256;

/// The blobs in a row of each table. `$` is that row.
const BLOBS: [(&str, &str); 4] = [
    ("invites", "length($.commit_message) + length($.welcome) + coalesce(length($.group_info), 0)"),
    ("welcomes", "length($.data)"),
    ("group_infos", "length($.data)"),
    ("key_packages", "length($.data)"),
];

/// An invite with a negative `created_at` has ended, and looks expired to every query. Neither that
/// nor `forwarded` changes the row's length, so SQLite rewrites only its first page.
const SPECIAL_CASES: &str = "
    CREATE TEMP TRIGGER messages_erased AFTER DELETE ON messages BEGIN
        SELECT spend(length(old.body));
    END;
    CREATE TEMP TRIGGER invites_ended BEFORE DELETE ON invites WHEN old.created_at >= 0 AND must_defer() BEGIN
        UPDATE invites SET created_at = -max(created_at, 1), forwarded = 1 WHERE id = old.id;
        SELECT RAISE(IGNORE);
    END;
    CREATE TEMP TRIGGER invites_replaced BEFORE INSERT ON invites BEGIN
        DELETE FROM invites WHERE group_id = new.group_id AND invitee_id = new.invitee_id AND +created_at < 0;
    END;
    CREATE TEMP TRIGGER invites_outdated BEFORE UPDATE OF group_info ON invites WHEN must_defer() BEGIN
        INSERT INTO invite_positions (invite_id, info_is_outdated) VALUES (old.id, 1)
        ON CONFLICT DO UPDATE SET info_is_outdated = 1;
        SELECT RAISE(IGNORE);
    END;
    CREATE TEMP TRIGGER invites_rewritten AFTER UPDATE OF commit_message, group_info ON invites BEGIN
        SELECT spend(length(old.commit_message) + length(old.welcome) + coalesce(length(old.group_info), 0));
    END;";

/// What the open transaction has used. Only the writer's thread touches it.
#[derive(Default)]
pub(super) struct Budget {
    blob_bytes: AtomicU64,
    changes_at_start: AtomicU64,
    has_deferred: AtomicBool,
}

impl Budget {
    pub(super) fn define_functions(
        self: &Arc<Self>,
        connection: &Connection,
    ) -> rusqlite::Result<()> {
        let budget = self.clone();
        connection.create_scalar_function("spend", 1, FunctionFlags::SQLITE_UTF8, move |call| {
            budget.spend(call.get(0)?);
            Ok(Null)
        })?;
        let budget = self.clone();
        connection.create_scalar_function("must_defer", 0, FunctionFlags::SQLITE_UTF8, move |_| {
            let is_spent = budget.blob_bytes.load(Relaxed) >= TRANSACTION_BYTES;
            budget.has_deferred.fetch_or(is_spent, Relaxed);
            Ok(is_spent)
        })
    }

    pub(super) fn reset(&self, connection: &Connection) {
        self.blob_bytes.store(0, Relaxed);
        self.changes_at_start.store(connection.total_changes(), Relaxed);
        self.has_deferred.store(false, Relaxed);
    }

    pub(super) fn spend(&self, blob_bytes: u64) {
        self.blob_bytes.fetch_add(blob_bytes, Relaxed);
    }

    pub(super) fn is_spent(&self, connection: &Connection) -> bool {
        let rows = connection.total_changes() - self.changes_at_start.load(Relaxed);
        self.blob_bytes.load(Relaxed) + rows * ROW_BYTES >= TRANSACTION_BYTES
    }

    /// Whether the transaction has left something to be erased later.
    pub(super) fn has_deferred(&self) -> bool {
        self.has_deferred.load(Relaxed)
    }
}

pub(super) fn create_triggers(connection: &Connection) -> rusqlite::Result<()> {
    for (table, bytes) in BLOBS {
        let (old, new) = (bytes.replace('$', "old"), bytes.replace('$', "new"));
        connection.execute_batch(&format!(
            "CREATE TEMP TRIGGER {table}_stored AFTER INSERT ON {table} BEGIN SELECT spend({new}); END;
             CREATE TEMP TRIGGER {table}_erased AFTER DELETE ON {table} BEGIN SELECT spend({old}); END;"
        ))?;
    }
    connection.execute_batch(SPECIAL_CASES)
}
