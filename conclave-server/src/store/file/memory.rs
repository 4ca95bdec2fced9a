//! Working on a database of any size in little memory, and saying so when even that is lacking.

use std::hint::black_box;
use std::path::Path;

use anyhow::anyhow;
use rusqlite::Connection;

use crate::system::files;

/// More than any job on the file holds at once.
const WORKING_BYTES: usize = 32 << 20;

/// Lets a large sort or temporary table, as of a migration, overflow into a file. That goes beside
/// the database, because the system's temporary folder may be small, read-only or in memory.
pub(super) fn spill_beside(connection: &Connection, database: &Path) -> rusqlite::Result<()> {
    let folder = files::absolute(files::parent(database));
    // If it can't be written, nor can the database, and that has a better error.
    let _ = connection.pragma_update(None, "temp_store_directory", folder.to_string_lossy());
    connection.pragma_update(None, "temp_store", "FILE")
}

/// When memory runs out, a check fails or finds a page unreadable, and the file would get the blame.
pub(crate) fn explain_lack_of_memory(error: anyhow::Error) -> anyhow::Error {
    let mut probe = Vec::<u8>::new();
    let has_memory = probe.try_reserve_exact(WORKING_BYTES).is_ok();
    black_box(probe);
    if has_memory && !format!("{error:#}").contains("out of memory") {
        return error;
    }
    anyhow!(
        "memory ran out, which says nothing about the state of the files; free some memory or raise \
         this program's limit, and try again"
    )
}
