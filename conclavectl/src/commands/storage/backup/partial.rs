//! A file that gets its name only once it is complete.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use tempfile::{Builder, NamedTempFile, TempPath};

use crate::interrupt::CleanupGuard;

/// A file of mode 0600 that vanishes unless it is published.
pub(super) enum Partial {
    /// With no name, it is gone even after a SIGKILL.
    Nameless(File),
    /// For file systems that can't do that, such as NFS.
    Named(NamedTempFile, CleanupGuard),
}

impl Partial {
    pub(super) fn create(directory: &Path) -> io::Result<Self> {
        match rustix::fs::open(directory, OFlags::TMPFILE | OFlags::WRONLY, Mode::RUSR | Mode::WUSR)
        {
            Ok(file) if Path::new("/proc/self/fd").exists() => Ok(Self::Nameless(file.into())),
            _ => {
                // The crate's error would name a file that the operator has never heard of.
                let named = NamedTempFile::new_in(directory).map_err(|error| error.kind())?;
                let path = named.path().to_owned();
                Ok(Self::Named(named, CleanupGuard::new(|| _ = fs::remove_file(path))))
            }
        }
    }

    pub(super) fn file(&self) -> &File {
        match self {
            Self::Nameless(file) => file,
            Self::Named(named, _) => named.as_file(),
        }
    }

    /// Syncs the file and names it `path`, which is absolute and in the folder that it was made in.
    pub(super) fn publish(self, path: &Path, overwrite: bool) -> io::Result<()> {
        let directory = path.parent().unwrap_or(path);
        self.file().sync_all()?;
        let named = self.name(directory)?;
        if overwrite { named.persist(path) } else { named.persist_noclobber(path) }?;
        File::open(directory)?.sync_all()
    }

    fn name(self, directory: &Path) -> io::Result<TempPath> {
        match self {
            Self::Named(named, removal) => {
                removal.cancel();
                Ok(named.into_temp_path())
            }
            Self::Nameless(file) => {
                let source = format!("/proc/self/fd/{}", file.as_raw_fd());
                let link = |path: &Path| {
                    Ok(rustix::fs::linkat(CWD, &source, CWD, path, AtFlags::SYMLINK_FOLLOW)?)
                };
                Ok(Builder::new().make_in(directory, link)?.into_temp_path())
            }
        }
    }
}
