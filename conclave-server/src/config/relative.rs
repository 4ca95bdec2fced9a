//! Relative paths start at the server's working directory, which another program can only guess.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::Config;
use crate::system::files::{self, disks};

impl Config {
    /// Fails unless the database, as seen from our own folder, is most likely the server's.
    pub(crate) fn require_unambiguous_database(&self) -> Result<()> {
        let Some(source) = self.source().filter(|_| self.database_path.is_relative()) else {
            return Ok(());
        };
        let (here, beside_config) = (working_directory(), disks::resolve(files::parent(source)));
        let cause = match folder_of_server_using(source).filter(|folder| *folder != here) {
            Some(folder) => format!("the server runs in {}", folder.display()),
            None if here == beside_config => return Ok(()),
            None if self.was_used_in(&beside_config) => {
                format!("the server has run in {}", beside_config.display())
            }
            None if self.was_used_in(&here) => return Ok(()),
            None => format!("no server has used {}", self.database().display()),
        };
        bail!(
            "database_path is relative, and {cause}; run this in the server's folder, or name the file with --database"
        )
    }

    fn was_used_in(&self, folder: &Path) -> bool {
        let database = folder.join(&self.database_path);
        database.exists() || files::with_suffix(&database, ".lock").exists()
    }
}

/// For a command on a stopped server's files: a warning for each relative path that may be wrong.
pub fn guessed_paths(config: &Config) -> Vec<String> {
    let is_new = config.database_path.is_relative() && !config.was_used_in(&working_directory());
    let backups =
        config.backup_dir.as_ref().filter(|folder| folder.is_relative() && !folder.exists());
    let guesses = [
        (is_new && config.require_unambiguous_database().is_ok())
            .then(|| ("database_path", config.database(), "name the file with --database")),
        backups.map(|folder| ("backup_dir", files::absolute(folder), "run this there")),
    ];
    let warning = |(key, path, remedy): (_, PathBuf, _)| {
        format!(
            "{key} is relative, and there is no {} yet; if the server runs in another folder, {remedy}",
            path.display()
        )
    };
    guesses.into_iter().flatten().map(warning).collect()
}

fn working_directory() -> PathBuf {
    disks::resolve(&files::absolute(Path::new(".")))
}

/// The working directory of a running server that was given this config file, if we may see it.
/// Any user can start a program of that name, so this is good only for refusing.
fn folder_of_server_using(config: &Path) -> Option<PathBuf> {
    let config = disks::resolve(config);
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let command = fs::read(process.path().join("cmdline")).ok()?;
        let mut words = command.split(|byte| *byte == 0);
        words.next().filter(|program| program.ends_with(b"conclave-server"))?;
        let folder = fs::read_link(process.path().join("cwd")).ok()?;
        let mut files =
            words.map(|word| OsStr::from_bytes(word.strip_prefix(b"--config=").unwrap_or(word)));
        files.any(|file| disks::resolve(&folder.join(file)) == config).then_some(folder)
    })
}
