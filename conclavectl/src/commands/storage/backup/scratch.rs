//! A private folder for a decrypted backup, which SQLite can only check as a file with a name.

use std::env;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use conclave_server::toolkit::disk_space;

use crate::interrupt::CleanupGuard;

const PREFIX: &str = "conclave-unpacked-";

/// Removed when it is dropped or the program is told to stop. After a SIGKILL or a power cut, the
/// next one that is made removes it.
pub(super) struct ScratchDir {
    pub(super) path: PathBuf,
    _removal: CleanupGuard,
    /// Shows other runs that the folder is in use.
    _lock: File,
}

impl ScratchDir {
    /// In `TMPDIR` if that is set. Otherwise in /var/tmp, as /tmp is often in memory; or beside the
    /// database, where /var/tmp is missing, read-only or too small for `bytes`.
    pub(super) fn new(database: &Path, bytes: u64) -> Result<Self> {
        if env::var_os("TMPDIR").is_some() {
            return Self::within(&env::temp_dir());
        }
        let on_disk = Path::new("/var/tmp");
        // A gzip file grows as it is unpacked.
        let has_room = disk_space(on_disk).is_some_and(|disk| disk.free / 2 > bytes);
        let beside = || Self::within(database.parent().unwrap_or(database));
        if has_room {
            Self::within(on_disk).or_else(|_| beside())
        } else {
            beside().or_else(|_| Self::within(on_disk))
        }
    }

    fn within(parent: &Path) -> Result<Self> {
        sweep(parent);
        let unusable = |error: std::io::Error| {
            let (parent, kind) = (parent.display(), error.kind());
            anyhow!(
                "cannot make a folder in {parent}: {kind}; set TMPDIR to one that you may write to"
            )
        };
        let folder = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(parent)
            .map_err(unusable)?;
        let lock = File::open(folder.path()).map_err(unusable)?;
        // A failure is harmless: where locks don't work, `sweep` can't get one and deletes nothing.
        let _ = lock.lock();
        Ok(Self {
            path: folder.path().to_owned(),
            _removal: CleanupGuard::new(|| drop(folder)),
            _lock: lock,
        })
    }
}

fn sweep(parent: &Path) {
    let user = rustix::process::geteuid().as_raw();
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let path = entry.path();
        // An empty one may be so new that it isn't locked yet.
        let is_left_over = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(|folder| folder.is_dir() && folder.uid() == user)
            && fs::read_dir(&path).is_ok_and(|mut files| files.next().is_some())
            && File::open(&path).is_ok_and(|folder| folder.try_lock().is_ok());
        if is_left_over {
            let _ = fs::remove_dir_all(path);
        }
    }
}
