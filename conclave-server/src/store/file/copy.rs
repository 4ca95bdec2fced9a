//! Copying a database while it is being written.

use anyhow::{Result, anyhow, bail, ensure};
use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};
use tokio_util::sync::CancellationToken;

use super::check::tables;
use super::open_plain;
use crate::system::files::Staged;

/// Copies one snapshot of `source` into `target`, as a file that needs no WAL.
pub(crate) fn copy(
    source: &Connection,
    target: &Staged,
    cancelled: &CancellationToken,
) -> Result<()> {
    const PAGES_PER_STEP: i32 = 1024;
    let mut copy = open_plain(target.path())?;
    copy.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")?;
    // Without a read transaction of its own, the copy would start over at each write.
    let snapshot = source.unchecked_transaction()?;
    tables(&snapshot)?;
    let backup = Backup::new(&snapshot, &mut copy)?;
    loop {
        ensure!(!cancelled.is_cancelled(), "the copy was interrupted");
        match backup.step(PAGES_PER_STEP)? {
            StepResult::Done => break,
            // One large flush at the end would hold up the writer's own fsyncs.
            StepResult::More => target.file().sync_data()?,
            _ => bail!("another program has the database locked; close it"),
        }
    }
    drop(backup);
    copy.close().map_err(|(_, error)| anyhow!(error))?;
    Ok(open_plain(target.path())?.execute_batch("PRAGMA journal_mode = DELETE")?)
}
