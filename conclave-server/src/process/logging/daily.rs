//! A log file for each day, in a folder that may hold other people's files too.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};

use crate::model::Timestamp;
use crate::system::files;

const PREFIX: &str = "conclave-server.";
const SUFFIX: &str = ".log";
const KEPT_FILES: usize = 14;

pub(super) struct DailyFiles {
    directory: PathBuf,
    file: File,
}

impl DailyFiles {
    pub(super) fn open(directory: &Path) -> Result<Self> {
        let directory = files::absolute(directory);
        Ok(Self { file: begin(&todays_file(&directory))?, directory })
    }

    /// Moves on if the day has changed, or if the file has been renamed or removed. If no other
    /// can be opened, the old one is better than none.
    pub(super) fn reopen_if_moved(&mut self) {
        let path = todays_file(&self.directory);
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        if path.metadata().map(identity).ok() != self.file.metadata().map(identity).ok()
            && let Ok(file) = begin(&path)
        {
            self.file = file;
        }
    }

    pub(super) fn write(&mut self, line: &[u8]) -> io::Result<()> {
        self.reopen_if_moved();
        self.file.write_all(line)
    }
}

fn todays_file(directory: &Path) -> PathBuf {
    let now = Timestamp::from(SystemTime::now()).to_string();
    let (date, _) = now.split_once('T').unwrap_or_default();
    directory.join(format!("{PREFIX}{date}{SUFFIX}"))
}

fn begin(path: &Path) -> Result<File> {
    let directory = files::parent(path);
    files::create_directory(directory, 0o700)?;
    let file = File::options().append(true).create(true).mode(0o600).open(path);
    let file = file.with_context(|| {
        format!("cannot write to log_dir ({}); check its owner and mode", directory.display())
    })?;
    prune(directory, path);
    Ok(file)
}

/// Goes by the dates in the names, as a copy or a restore changes the files' own times.
fn prune(directory: &Path, current: &Path) {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut older: Vec<_> = entries
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()))
        .filter(|entry| entry.file_name().to_str().is_some_and(is_ours))
        .map(|entry| entry.path())
        .filter(|path| path.as_path() < current)
        .collect();
    older.sort();
    for path in older.iter().rev().skip(KEPT_FILES - 1) {
        let _ = fs::remove_file(path);
    }
}

fn is_ours(name: &str) -> bool {
    let date = name.strip_prefix(PREFIX).and_then(|rest| rest.strip_suffix(SUFFIX));
    date.is_some_and(|date| {
        date.len() == "YYYY-MM-DD".len()
            && humantime::parse_rfc3339(&format!("{date}T00:00:00Z")).is_ok()
    })
}
