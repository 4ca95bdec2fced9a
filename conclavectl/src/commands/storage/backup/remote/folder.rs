//! Folders of this machine as a store, such as a mounted disk or share.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use conclave_server::toolkit::Staged;

use super::{Deletion, Store, Upload};

/// It never makes a folder: one that is missing is often a disk that is not mounted.
pub(super) struct LocalStore;

impl Store for LocalStore {
    fn list(&self, folder: &str) -> Result<Vec<(String, u64)>> {
        let mut files = Vec::new();
        for entry in fs::read_dir(folder).map_err(explain)? {
            let entry = entry.map_err(explain)?;
            if let (Ok(name), Ok(file)) = (entry.file_name().into_string(), entry.metadata())
                && file.is_file()
            {
                files.push((name, file.len()));
            }
        }
        Ok(files)
    }

    fn size(&self, path: &str) -> Result<Option<u64>> {
        match fs::metadata(path) {
            Ok(file) => Ok(file.is_file().then_some(file.len())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(explain(error)),
        }
    }

    fn open(&self, path: &str, _: u64) -> Result<Box<dyn Read>> {
        Ok(Box::new(File::open(path).map_err(explain)?))
    }

    fn create(&self, path: &str, _: u64) -> Result<Box<dyn Upload>> {
        let path = Path::new(path);
        let staged = Staged::beside(path).map_err(explain)?;
        Ok(Box::new(NewFile { staged, path: path.to_owned() }))
    }

    fn delete(&self, path: &str) -> Result<Deletion> {
        fs::remove_file(path).map(|()| Deletion::Gone).map_err(explain)
    }
}

struct NewFile {
    staged: Staged,
    path: PathBuf,
}

impl Upload for NewFile {
    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.staged.file().write_all(bytes).map_err(explain)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.staged.publish(&self.path).map_err(explain)
    }
}

fn explain(error: io::Error) -> anyhow::Error {
    let remedy = match error.kind() {
        ErrorKind::NotFound => {
            return anyhow!("there is no such folder; create it, or mount its disk");
        }
        ErrorKind::NotADirectory => "name a folder",
        ErrorKind::PermissionDenied => "check the folder's owner and mode",
        ErrorKind::ReadOnlyFilesystem => "under systemd, add the folder to ReadWritePaths=",
        ErrorKind::AlreadyExists => "another push ran in the same second, so try again",
        _ => "check the disk and its free space",
    };
    anyhow!("{error}; {remedy}")
}
