//! Lets refinery work inside a transaction of ours. Its own SQLite driver commits by itself, which
//! would leave no moment to check foreign keys.

use refinery::Migration;
use refinery_core::traits::sync::{Migrate, Query, Transaction};
use rusqlite::{Connection, Error};
use time::OffsetDateTime;

pub(crate) struct InTransaction<'a>(pub(crate) &'a Connection);

impl Transaction for InTransaction<'_> {
    type Error = Error;

    fn execute<'a, T: Iterator<Item = &'a str>>(&mut self, mut scripts: T) -> Result<usize, Error> {
        scripts.try_fold(0, |count, script| self.0.execute_batch(script).map(|()| count + 1))
    }
}

impl Query<Vec<Migration>> for InTransaction<'_> {
    /// A run asks for nothing but the history.
    fn query(&mut self, _: &str) -> Result<Vec<Migration>, Error> {
        history(self.0)
    }
}

impl Migrate for InTransaction<'_> {}

/// The applied migrations, oldest first, without their dates.
pub(crate) fn history(connection: &Connection) -> Result<Vec<Migration>, Error> {
    if !connection.table_exists(None, "refinery_schema_history")? {
        return Ok(Vec::new());
    }
    connection
        .prepare("SELECT version, name, checksum FROM refinery_schema_history ORDER BY version")?
        .query_map([], |row| {
            // A mangled checksum matches nothing, and so is reported as a changed migration.
            let checksum = row.get::<_, String>(2)?.parse().unwrap_or_default();
            Ok(Migration::applied(row.get(0)?, row.get(1)?, OffsetDateTime::UNIX_EPOCH, checksum))
        })?
        .collect()
}
