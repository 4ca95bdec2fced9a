//! Whether a database is sound, and what it holds.

use anyhow::Result;
use conclave_proto::admin::Contents;
use rusqlite::{Connection, ErrorCode, OptionalExtension};

/// A larger database is only sampled at start, so that starting takes as long at any size.
const FULL_CHECK_BYTES: u64 = 64 << 20;

/// As [`find_damage`], but quick whatever the file's size.
pub(super) fn at_start(connection: &Connection, bytes: u64) -> rusqlite::Result<Option<String>> {
    as_fault(if bytes <= FULL_CHECK_BYTES {
        first_fault(connection, "PRAGMA quick_check(1)")
    } else {
        sample(connection).map(|()| None)
    })
}

/// A table, index or trigger that the database's schema version should have, but it lacks.
pub(crate) fn find_missing_object(connection: &Connection) -> Result<Option<String>> {
    let mut expected = Connection::open_in_memory()?;
    conclave_migrations::migrate_to(
        &mut expected,
        conclave_migrations::status(connection)?.version(),
    )?;
    let [expected, found] = [&expected, connection]
        .map(|connection| names(connection, "SELECT name FROM sqlite_schema"));
    let found = found?;
    Ok(expected?.into_iter().find(|name| !found.contains(name)))
}

/// Reads every page and follows every foreign key. Returns the first thing that is wrong.
pub(crate) fn find_damage(connection: &Connection) -> rusqlite::Result<Option<String>> {
    if let Some(fault) = as_fault(first_fault(connection, "PRAGMA integrity_check(1)"))? {
        return Ok(Some(fault));
    }
    let table = connection.query_row("PRAGMA foreign_key_check", [], |row| row.get::<_, String>(0));
    Ok(table.optional()?.map(|table| format!("a foreign key of `{table}` refers to a missing row")))
}

fn first_fault(connection: &Connection, check: &str) -> rusqlite::Result<Option<String>> {
    let verdict: String = connection.query_row(check, [], |row| row.get(0))?;
    Ok(verdict.lines().last().filter(|line| *line != "ok").map(str::to_owned))
}

/// Some damage keeps SQLite from even running a check, and comes as an error instead.
fn as_fault(checked: rusqlite::Result<Option<String>>) -> rusqlite::Result<Option<String>> {
    checked.or_else(|error| match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Ok(Some(error.to_string())),
        _ => Err(error),
    })
}

/// Reads the schema and the first row of each table. SQLite notices a cut-off file by itself.
fn sample(connection: &Connection) -> rusqlite::Result<()> {
    for table in tables(connection)? {
        connection
            .prepare(&format!("SELECT * FROM \"{}\"", table.replace('"', "\"\"")))?
            .exists([])?;
    }
    Ok(())
}

pub(super) fn tables(connection: &Connection) -> rusqlite::Result<Vec<String>> {
    names(connection, "SELECT name FROM sqlite_schema WHERE type = 'table'")
}

fn names(connection: &Connection, query: &str) -> rusqlite::Result<Vec<String>> {
    connection.prepare(query)?.query_map([], |row| row.get(0))?.collect()
}

/// Works on every schema version.
pub(crate) fn contents(connection: &Connection) -> Result<Contents> {
    let schema_version = conclave_migrations::status(connection)?.version();
    if schema_version == 0 {
        return Ok(Contents::default());
    }
    let (users, groups, messages, pending_invites) = connection.query_row(
        "SELECT (SELECT count(*) FROM users), count(*), coalesce(sum(message_count), 0), (SELECT count(*) FROM invites)
         FROM groups",
        [],
        |row| row.try_into(),
    )?;
    Ok(Contents { schema_version, users, groups, messages, pending_invites })
}
