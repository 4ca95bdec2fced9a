//! The record of what operators and scheduled jobs have done.

use conclave_proto::admin::AuditEntry;
use rusqlite::Connection;

use super::inspect::Filter;
use crate::limits::AUDIT_ENTRIES;
use crate::model::{Actor, Result, Timestamp};
use crate::store::engine::{Tx, View, from_row};

from_row!(AuditEntry { id, at, uid, actor, action, target });

impl View<'_> {
    /// Newest first.
    pub(crate) fn audit_log(&self, filter: &Filter) -> Result<Vec<AuditEntry>> {
        self.all(
            "SELECT id, at, uid, actor, action, target FROM audit_log
             WHERE instr(fold(actor || ' ' || action || ' ' || target), ?1) ORDER BY id DESC LIMIT ?2",
            filter.params(),
        )
    }

    pub(crate) fn last_cleanup(&self) -> Result<Option<Timestamp>> {
        self.one("SELECT last_cleanup_at FROM server_state WHERE id = 1", [])
    }

    pub(crate) fn last_backup(&self) -> Result<Option<Timestamp>> {
        self.one("SELECT last_backup_at FROM server_state WHERE id = 1", [])
    }
}

impl Tx<'_> {
    pub(crate) fn audit(&mut self, actor: &Actor, action: &str, target: &str) -> Result<()> {
        Ok(record(self.connection()?, self.now, actor, action, target)?)
    }

    pub(crate) fn record_cleanup(&mut self) -> Result<()> {
        self.execute("UPDATE server_state SET last_cleanup_at = ?1 WHERE id = 1", [self.now])
    }

    pub(crate) fn record_backup(&mut self) -> Result<()> {
        self.execute("UPDATE server_state SET last_backup_at = ?1 WHERE id = 1", [self.now])
    }
}

/// As [`Tx::audit`], for commands that work on the file of a stopped server.
pub(crate) fn record(
    connection: &Connection,
    at: Timestamp,
    actor: &Actor,
    action: &str,
    target: &str,
) -> rusqlite::Result<()> {
    connection.execute(
        "INSERT INTO audit_log (at, uid, actor, action, target) VALUES (?1, ?2, ?3, ?4, ?5)",
        (at, actor.uid, &actor.name, action, target),
    )?;
    connection.execute(
        "DELETE FROM audit_log WHERE id <= (SELECT max(id) FROM audit_log) - ?1",
        [AUDIT_ENTRIES],
    )?;
    Ok(())
}

/// As [`View::last_cleanup`], whatever the schema version.
pub(crate) fn last_cleanup(connection: &Connection) -> Option<Timestamp> {
    connection.query_row("SELECT last_cleanup_at FROM server_state", [], |row| row.get(0)).ok()
}
