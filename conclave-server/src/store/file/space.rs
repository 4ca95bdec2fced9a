//! How much room the database has on its disk.

use std::path::Path;

use anyhow::anyhow;
use conclave_proto::admin::DiskState;
use rusqlite::Connection;

use crate::config::Config;
use crate::system::files::{self, disks};

/// The default reserve, on a disk that is at least ten times as large.
const USUAL_RESERVE: u64 = 256 << 20;
/// With less than this free, a failure to write is put down to the disk being full.
const NEXT_TO_NOTHING: u64 = 1 << 20;

/// In bytes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DiskSpace {
    pub(crate) total: u64,
    pub(crate) free: u64,
    /// The free space that users may not fill.
    pub(crate) reserve: u64,
    /// What a copy of the database would take.
    pub(crate) database: u64,
}

impl DiskSpace {
    /// `None` if the file system doesn't tell. It works on every schema version.
    pub(crate) fn measure(
        connection: &Connection,
        database: &Path,
        config: &Config,
    ) -> rusqlite::Result<Option<Self>> {
        let Some(disks::Space { total, free }) = disks::space(database) else { return Ok(None) };
        // New pages that are only in the WAL so far will need room in the file too.
        let growth = page_bytes(connection, "page_count")?.saturating_sub(files::size(database));
        Ok(Some(Self {
            total,
            free: free.saturating_sub(growth),
            reserve: reserve(config, total),
            database: used_bytes(connection)?,
        }))
    }

    pub(crate) fn state(&self) -> DiskState {
        // A small reserve is no reason for a late warning.
        let margin = 2 * self.reserve.max(default_reserve(self.total));
        if self.free < self.reserve {
            DiskState::Full
        } else if self.free < self.reserve + margin.max(2 * self.database) {
            DiskState::Low
        } else {
            DiskState::Ok
        }
    }
}

pub(crate) fn reserve(config: &Config, disk_bytes: u64) -> u64 {
    config.disk_reserve.map_or(default_reserve(disk_bytes), |size| size.0)
}

/// What a copy of the database takes at most.
pub(crate) fn used_bytes(connection: &Connection) -> rusqlite::Result<u64> {
    Ok(page_bytes(connection, "page_count")?
        .saturating_sub(page_bytes(connection, "freelist_count")?))
}

fn page_bytes(connection: &Connection, count: &str) -> rusqlite::Result<u64> {
    let read = |pragma| connection.pragma_query_value(None, pragma, |row| row.get::<_, u64>(0));
    Ok(read(count)? * read("page_size")?)
}

fn default_reserve(disk_bytes: u64) -> u64 {
    USUAL_RESERVE.min(disk_bytes / 10)
}

/// On a full disk SQLite's errors name anything but the cause.
pub(crate) fn explain_full_disk(database: &Path, error: anyhow::Error) -> anyhow::Error {
    match (disks::space(database), error.downcast_ref::<rusqlite::Error>()) {
        (Some(space), Some(cause)) if space.free < NEXT_TO_NOTHING => anyhow!(
            "the disk of {} is full ({cause}); free a few MiB, for example by moving an old backup \
             away, and try again",
            database.display()
        ),
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_warning_comes_well_before_the_reserve() {
        const MIB: u64 = 1 << 20;
        assert_eq!([1000, 50_000].map(|disk| default_reserve(disk * MIB) / MIB), [100, 256]);
        for (free, reserve, database, state) in [
            (300, 100, 10, "ok"),
            (299, 100, 10, "low"),
            (499, 100, 200, "low"),
            (100, 100, 10, "low"),
            (99, 100, 10, "full"),
            (199, 0, 10, "low"),
        ] {
            let [total, free, reserve, database] =
                [1000, free, reserve, database].map(|size| size * MIB);
            assert_eq!(DiskSpace { total, free, reserve, database }.state().as_str(), state);
        }
    }
}
