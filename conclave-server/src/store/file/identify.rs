//! Telling what a file is, without changing it or creating anything beside it.
//!
//! Not for a file that this process has open: closing any descriptor drops all its POSIX locks.

use std::io;
use std::path::Path;

use anyhow::{Result, bail};
use conclave_migrations::APPLICATION_ID;

use super::check::tables;
use super::{open_immutable, wal_size};
use crate::system::files;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Missing, or with nothing in it.
    Empty,
    Ours,
    /// Ours, but loaded from an SQL dump, which doesn't carry the settings in the header.
    Rebuilt,
    Upstream,
    Foreign,
    NotSqlite,
}

/// The first bytes of a file, read as SQLite's header.
pub(crate) struct Header(Vec<u8>);

impl Header {
    /// Empty for a missing file.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let shown = path.display();
        match files::read_start(path, 100) {
            Ok(bytes) => Ok(Self(bytes)),
            Err(error) => match error.kind() {
                io::ErrorKind::NotFound => Ok(Self(Vec::new())),
                io::ErrorKind::IsADirectory => {
                    bail!("cannot read {shown}: {error}, or name another")
                }
                _ => bail!("cannot read {shown}: {error}; check the path, and run as its owner"),
            },
        }
    }

    /// The page size times the page count.
    pub(crate) fn declared_size(&self) -> u64 {
        u64::from(self.number(16, 2)) * u64::from(self.number(28, 4))
    }

    pub(super) fn uses_wal(&self) -> bool {
        self.number(18, 1) == 2
    }

    /// Rises with each change of the schema.
    pub(super) fn schema_cookie(&self) -> u32 {
        self.number(40, 4)
    }

    /// SQLite's `user_version`.
    pub(super) fn generation(&self) -> u32 {
        self.number(60, 4)
    }

    /// What a file that isn't a database is instead, and what to do about it.
    pub(crate) fn explain(&self) -> &'static str {
        match &self.0[..] {
            [0x37, 0x7f, 0x06, 0x82 | 0x83, ..] => {
                "it is a database's WAL; name the database itself, and keep the two side by side"
            }
            text if text.starts_with(b"PRAGMA ") || text.starts_with(b"BEGIN ") => {
                "it is an SQL dump; load it with `sqlite3 rebuilt.db < FILE`, and use rebuilt.db"
            }
            _ => {
                "it is not a SQLite database, or its start is damaged; if it is compressed, unpack it first"
            }
        }
    }

    fn application_id(&self) -> u32 {
        self.number(68, 4)
    }

    fn has_default_settings(&self) -> bool {
        let auto_vacuum = self.number(52, 4) != 0;
        self.application_id() == 0 && !auto_vacuum
    }

    fn number(&self, offset: usize, length: usize) -> u32 {
        self.0
            .iter()
            .skip(offset)
            .take(length)
            .fold(0, |number, byte| number << 8 | u32::from(*byte))
    }
}

pub(crate) fn identify(path: &Path) -> Result<Kind> {
    let header = Header::read(path)?;
    Ok(if header.0.is_empty() {
        Kind::Empty
    } else if !header.0.starts_with(b"SQLite format 3\0") {
        Kind::NotSqlite
    } else if header.application_id() == APPLICATION_ID.cast_unsigned() {
        Kind::Ours
    } else {
        match open_immutable(path).and_then(|connection| tables(&connection)) {
            Ok(tables) if tables.iter().any(|name| name == "message_fetch_watermarks") => {
                Kind::Upstream
            }
            Ok(tables) if header.has_default_settings() && are_ours(&tables) => Kind::Rebuilt,
            Ok(tables) if tables.is_empty() && wal_size(path) == 0 => Kind::Empty,
            _ => Kind::Foreign,
        }
    })
}

fn are_ours(tables: &[String]) -> bool {
    ["refinery_schema_history", "former_members", "group_infos"]
        .iter()
        .all(|ours| tables.iter().any(|name| name == ours))
}
