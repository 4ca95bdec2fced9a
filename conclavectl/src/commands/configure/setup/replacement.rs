//! A change to one file, which can be taken back.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use conclave_server::toolkit::Staged;

pub(super) struct Replacement {
    path: PathBuf,
    before: Option<FileState>,
    after: Option<FileState>,
}

/// How a file that didn't exist is made. One that did keeps its owner and mode.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Access {
    pub(super) mode: u32,
    pub(super) user: Option<u32>,
    pub(super) group: Option<u32>,
}

#[derive(PartialEq)]
struct FileState {
    contents: Vec<u8>,
    access: Access,
}

impl Replacement {
    /// With no `contents`, the file is removed. `None` if it is as wanted already.
    pub(super) fn new(
        path: &Path,
        contents: Option<Vec<u8>>,
        access: Access,
    ) -> Result<Option<Self>> {
        // A link stays one, and the file behind it changes.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let before = match FileState::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            read => Some(read.with_context(|| advice("read", &path))?),
        };
        let access = before.as_ref().map_or(access, |before| before.access);
        let after = contents.map(|contents| FileState { contents, access });
        Ok((before != after).then_some(Self { path, before, after }))
    }

    pub(super) fn apply(&self) -> Result<()> {
        self.put(self.after.as_ref())
    }

    pub(super) fn undo(&self) -> Result<()> {
        self.put(self.before.as_ref())
    }

    fn put(&self, state: Option<&FileState>) -> Result<()> {
        match state {
            Some(state) => state.write(&self.path),
            None => fs::remove_file(&self.path),
        }
        .with_context(|| advice("write", &self.path))
    }
}

impl FileState {
    fn read(path: &Path) -> io::Result<Self> {
        let file = path.metadata()?;
        let access =
            Access { mode: file.mode() & 0o777, user: Some(file.uid()), group: Some(file.gid()) };
        Ok(Self { contents: fs::read(path)?, access })
    }

    fn write(&self, path: &Path) -> io::Result<()> {
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        let staged = Staged::beside(path)?;
        staged.file().write_all(&self.contents)?;
        fchown(staged.file(), self.access.user, self.access.group)?;
        staged.file().set_permissions(Permissions::from_mode(self.access.mode))?;
        staged.replace(path)
    }
}

fn advice(verb: &str, path: &Path) -> String {
    format!(
        "cannot {verb} {}; run this as root, or in a container set CONCLAVE_ variables instead",
        path.display()
    )
}
