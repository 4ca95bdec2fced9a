//! One owner for a database at a time.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};

use crate::system::files::{self, Staged, disks};

/// The right to write a database, which one process holds at a time.
pub(crate) struct Lock {
    database: PathBuf,
    held: Vec<File>,
}

impl Lock {
    pub(crate) fn acquire(database: &Path) -> Result<Self> {
        if !database.exists()
            && let Some(point) = disks::missing_mount(database)
        {
            bail!(
                "{} belongs on a disk that /etc/fstab lists, but nothing is mounted on {}; mount it",
                database.display(),
                point.display()
            );
        }
        files::create_directory(files::parent(database), 0o700)?;
        ensure!(
            database.exists() || !database.is_symlink(),
            "{} is a link to a file that isn't there; mount its disk, or remove the link",
            database.display()
        );
        // Two names for one file must meet at one lock.
        let database = database.canonicalize().unwrap_or_else(|_| database.to_owned());
        ensure!(
            disks::mount_of(&database).is_none_or(|mount| mount.point != database),
            "{} is mounted alone, so the newest writes, which are in a file beside it, would be \
             lost with the container; mount its whole folder instead",
            database.display()
        );
        let path = files::with_suffix(&database, ".lock");
        let file = files::create_private(&path).map_err(|error| {
            if let Some(cause) = files::closed_folder(&path) {
                return anyhow!("{cause}; run as the user who owns the database and its folder");
            }
            let remedy = match error.kind() {
                ErrorKind::ReadOnlyFilesystem => {
                    "mount it for writing, or set database_path to another disk and bring the \
                     database there with `conclavectl backup restore --exact`"
                }
                ErrorKind::StorageFull if disks::free_inodes(&path) == Some(0) => {
                    "the disk has no inodes left, so delete some files"
                }
                ErrorKind::StorageFull => "the disk is full, so free some space",
                _ => "run as the user who owns the database and its folder",
            };
            anyhow!("cannot open {}: {error}; {remedy}", path.display())
        })?;
        let check_wal = || open_wal(&database).map_or(Ok(()), |wal| wal.try_lock());
        match file.try_lock().and_then(|()| check_wal()) {
            Ok(()) => Staged::sweep(files::parent(&database), &database),
            Err(TryLockError::WouldBlock) => bail!(
                "the database {} is in use by a running conclave-server or conclavectl; stop that first",
                database.display()
            ),
            Err(TryLockError::Error(error)) => {
                bail!("cannot lock {}: {error}; use a local disk", path.display())
            }
        }
        Ok(Self { database, held: vec![file] })
    }

    /// Locks the open database's WAL too, so that deleting the lock file lets no second owner in.
    /// SQLite never locks that file. Closing one that it does lock would release its own locks.
    pub(crate) fn extend_to_wal(&mut self) {
        self.held.extend(open_wal(&self.database).filter(|wal| wal.try_lock().is_ok()));
    }

    pub(crate) fn database(&self) -> &Path {
        &self.database
    }
}

/// For writing, which NFS requires for an exclusive lock.
fn open_wal(database: &Path) -> Option<File> {
    File::options().write(true).open(files::with_suffix(database, "-wal")).ok()
}
