//! The triggers of the writer's connection, which are all temporary.
//!
//! With any trigger on it, inserting a message costs SQLite three times as much. But the schema's
//! must stay, to keep the counters right for a migration, a restore or `sqlite3`. So this connection
//! turns the schema's triggers off, and runs temporary copies of all but that one.

use rusqlite::Connection;
use rusqlite::config::DbConfig;

use super::{budget, cache};

/// `transaction.rs` does its work, once for each batch.
const LEFT_OUT: &str = "message_added";

/// Creates them, unless that has been done since the schema last changed.
pub(super) fn refresh(connection: &Connection) -> rusqlite::Result<()> {
    let read = |pragma| connection.query_row(pragma, [], |row| row.get::<_, i64>(0));
    let schema_version = read("PRAGMA main.schema_version")?;
    // Kept beside the triggers, so that a rollback undoes both or neither.
    if read("PRAGMA temp.user_version")? == schema_version {
        return Ok(());
    }
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
    for (name, _) in triggers_in(connection, "temp")? {
        connection
            .execute_batch(&format!("DROP TRIGGER temp.\"{}\"", name.replace('"', "\"\"")))?;
    }
    for (name, sql) in triggers_in(connection, "main")? {
        if name != LEFT_OUT {
            connection.execute_batch(&sql.replacen("CREATE TRIGGER", "CREATE TEMP TRIGGER", 1))?;
        }
    }
    cache::create_triggers(connection)?;
    budget::create_triggers(connection)?;
    connection.pragma_update(Some("temp"), "user_version", schema_version)
}

/// Each one's name and SQL.
fn triggers_in(connection: &Connection, database: &str) -> rusqlite::Result<Vec<(String, String)>> {
    let query = format!("SELECT name, sql FROM {database}.sqlite_schema WHERE type = 'trigger'");
    connection.prepare(&query)?.query_map([], |row| row.try_into())?.collect()
}
