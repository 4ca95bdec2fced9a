//! Copying a database, even while it is being written.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use conclave_migrations::APPLICATION_ID;
use rusqlite::Connection;
use rusqlite::types::{ToSqlOutput, ValueRef};
use tokio_util::sync::CancellationToken;

use super::{Lock, open_plain};
use crate::system::files::{self, Staged};
use crate::system::progress::Stage;

const WATCH_INTERVAL: Duration = Duration::from_millis(20);

/// Copies one snapshot of `source` into `target`, as a file that needs no WAL.
///
/// It copies rows and not pages, whose unused parts can hold pieces of deleted messages.
pub(crate) fn copy(
    source: &Connection,
    target: &Staged,
    cancelled: &CancellationToken,
) -> Result<()> {
    let name = ToSqlOutput::Borrowed(ValueRef::Text(target.path().as_os_str().as_encoded_bytes()));
    let _stage = Stage::reading("Copying the database", super::used_bytes(source).ok());
    // One large flush at the end would hold up the writer's own fsyncs.
    let flush = || target.file().sync_data();
    watched(source, cancelled, flush, || source.execute("VACUUM INTO ?1", [name]))??;
    Ok(())
}

/// Runs a long read on `connection`, which fails soon after `cancelled` is.
pub(crate) fn cancellable<T>(
    connection: &Connection,
    cancelled: &CancellationToken,
    read: impl FnOnce() -> Result<T>,
) -> Result<T> {
    watched(connection, cancelled, || Ok(()), read)?
}

/// A copy of `source` in the database's folder, with no gaps and with the settings of a new
/// database.
pub(crate) fn repack(source: &Connection, lock: &Lock) -> Result<Staged> {
    let staged = Staged::new(files::parent(lock.database()), lock.database())?;
    source.execute_batch("PRAGMA auto_vacuum = INCREMENTAL")?;
    copy(source, &staged, &CancellationToken::new())
        .context("cannot rewrite the database; it needs free space for a second copy")?;
    open_plain(staged.path())?.pragma_update(None, "application_id", APPLICATION_ID)?;
    Ok(staged)
}

/// Closes the database, and puts a repacked copy in its place.
pub(crate) fn rewrite(connection: Connection, lock: &Lock) -> Result<()> {
    let (staged, database) = (repack(&connection, lock)?, lock.database());
    drop(connection);
    // The last connection to close removes the WAL.
    ensure!(
        !files::with_suffix(database, "-wal").exists(),
        "another program has {} open; close it first",
        database.display()
    );
    staged.replace(database).with_context(|| format!("cannot replace {}", database.display()))?;
    super::clear_stale_marker(database)
}

/// Runs `work` while a second thread calls `meanwhile` and looks out for a cancellation.
fn watched<T>(
    connection: &Connection,
    cancelled: &CancellationToken,
    meanwhile: impl Fn() -> std::io::Result<()> + Send,
    work: impl FnOnce() -> T,
) -> Result<T> {
    let (interrupter, (working, ended)) =
        (connection.get_interrupt_handle(), mpsc::channel::<()>());
    let watch = move || {
        while ended.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            if cancelled.is_cancelled() {
                interrupter.interrupt();
            }
            meanwhile()?;
        }
        std::io::Result::Ok(())
    };
    thread::scope(|scope| {
        // At the limit on tasks, the work is still worth doing. It then can't be cut short.
        let watcher = thread::Builder::new().spawn_scoped(scope, watch).ok();
        let outcome = work();
        drop(working);
        if let Some(watcher) = watcher {
            watcher.join().unwrap_or_else(|payload| std::panic::resume_unwind(payload))?;
        }
        ensure!(!cancelled.is_cancelled(), "it was interrupted");
        Ok(outcome)
    })
}
