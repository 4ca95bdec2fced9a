//! Living with Litestream, which copies the WAL elsewhere as it grows. It holds a read open at all
//! times so that nobody empties the WAL before it has been copied, and then empties it itself.

use rusqlite::Connection;

/// Whether Litestream has set itself up on the database.
pub(super) fn is_set_up(connection: &Connection) -> rusqlite::Result<bool> {
    connection.table_exists(None, "_litestream_seq")
}

/// For a copy that may never meet Litestream again. If it does, Litestream makes these anew.
pub(crate) fn forget(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(
        "DROP TABLE IF EXISTS _litestream_seq; DROP TABLE IF EXISTS _litestream_lock",
    )
}
