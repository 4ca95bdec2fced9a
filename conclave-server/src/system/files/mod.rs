//! Small things about files that several parts need.

pub(crate) mod disks;

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use tempfile::NamedTempFile;

/// A file that isn't under its real name yet. Dropping it removes it, and SQLite's files beside it.
pub(crate) struct Staged {
    file: NamedTempFile,
    _sidecars: Sidecars,
}

struct Sidecars(PathBuf);

/// Every [`Staged`] file of this process.
static STAGED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

impl Staged {
    /// An empty file of mode 0600 in `directory`. Its name lets [`Staged::sweep`] tell it from
    /// those of another `database`.
    pub(crate) fn new(directory: &Path, database: &Path) -> Result<Self> {
        let mut staged = STAGED.lock();
        let file = tempfile::Builder::new()
            .prefix(&Self::prefix(database))
            .tempfile_in(directory)
            .map_err(|error| io::Error::from(error.kind()))
            .with_context(|| {
                format!(
                    "cannot create a file in {}; check its owner, mode and free space",
                    directory.display()
                )
            })?;
        staged.push(file.path().to_owned());
        Ok(Self { _sidecars: Sidecars(file.path().to_owned()), file })
    }

    /// Removes what a killed process left in `directory`. Only the holder of the lock may call it.
    pub(crate) fn sweep(directory: &Path, database: &Path) {
        let prefix = Self::prefix(database);
        for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(&prefix) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.file.path()
    }

    pub(crate) fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Syncs the file and gives it its name, which must be free.
    pub(crate) fn publish(self, path: &Path) -> io::Result<()> {
        self.file().sync_all()?;
        self.file.persist_noclobber(path)?;
        sync_parent(path)
    }

    /// As [`Staged::publish`], but takes the place of any file of that name, atomically.
    pub(crate) fn replace(self, path: &Path) -> io::Result<()> {
        self.file().sync_all()?;
        self.file.persist(path)?;
        sync_parent(path)
    }

    fn prefix(database: &Path) -> String {
        format!(".{}.partial-", database.file_name().unwrap_or_default().display())
    }
}

impl Drop for Sidecars {
    fn drop(&mut self) {
        remove_sidecars(&self.0);
        STAGED.lock().retain(|path| *path != self.0);
    }
}

/// Removes the files that unfinished jobs are writing, for a program that is about to exit. No job
/// can begin another file afterwards.
pub fn discard_partial_files() {
    let staged = STAGED.lock();
    for path in &*staged {
        let _ = fs::remove_file(path);
        remove_sidecars(path);
    }
    std::mem::forget(staged);
}

fn remove_sidecars(path: &Path) {
    for suffix in ["-wal", "-shm", "-journal"] {
        let _ = fs::remove_file(with_suffix(path, suffix));
    }
}

pub(crate) fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// The directory of an absolute path.
pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// 0 for a missing file.
pub(crate) fn size(path: &Path) -> u64 {
    path.metadata().map_or(0, |metadata| metadata.len())
}

/// Creates whatever is missing of `directory`, with `mode`.
pub(crate) fn create_directory(directory: &Path, mode: u32) -> Result<()> {
    let missing = directory.ancestors().take_while(|folder| !folder.exists()).count();
    let created = DirBuilder::new().recursive(true).mode(mode).create(directory);
    // A power cut must not take a new folder away with what was synced inside it.
    created
        .and_then(|()| directory.ancestors().take(missing).try_for_each(sync_parent))
        .with_context(|| {
            format!(
                "cannot create the folder {}; create it for this user, or configure another",
                directory.display()
            )
        })
}

/// Opens `path` for writing; if it is new, only its owner can read it.
pub(crate) fn create_private(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(false).mode(0o600).open(path)
}

/// Makes a change of name durable.
pub(crate) fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}
