//! Noticing that the database or its backups are not on the disk that the operator has in mind.

use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::catalog::Catalog;
use crate::config::Config;
use crate::system::files::{self, disks};

/// Why the database's file system is a bad place for it, and the remedy.
pub(crate) fn database_risk(database: &Path) -> Option<(String, &'static str)> {
    let kind = disks::mount_of(database)?.kind;
    let (risk, remedy) = match kind.as_str() {
        "tmpfs" | "ramfs" => {
            ("is lost at the next boot", "set database_path to a folder on a disk")
        }
        "overlay" | "fuse.fuse-overlayfs" => {
            ("is lost with its container", "mount a volume on the database's folder")
        }
        "nfs" | "nfs4" | "cifs" | "smb3" | "9p" | "fuse.sshfs" => {
            ("SQLite can't lock reliably", "set database_path to a folder on a local disk")
        }
        _ => return None,
    };
    Some((format!("the database is on {kind}, which {risk}"), remedy))
}

/// Fails if a backup would go beneath the mount point of a disk that isn't there.
pub(crate) fn require_backup_disk(config: &Config) -> Result<()> {
    let (directory, note) = (disks::resolve(&config.backup_directory()), note_path(config));
    let shown = directory.display();
    if let Some(point) = noted_disk(&note).filter(|point| directory.starts_with(point))
        && (!disks::device_root(&directory).starts_with(&point)
            || disks::same_disk(&directory, &note))
    {
        bail!(
            "{shown} was on a disk that is no longer mounted on {}; mount it, or, if it is gone \
             for good, delete {}",
            point.display(),
            note.display()
        );
    }
    // In a chroot, fstab may describe some other system; backups in the folder show that it does.
    if let Some(point) = disks::missing_mount(&directory)
        && Catalog::of(config).entries().unwrap_or_default().is_empty()
    {
        bail!(
            "{shown} belongs on a disk that /etc/fstab lists, but nothing is mounted on {}; mount \
             it, or set another backup_dir",
            point.display()
        );
    }
    Ok(())
}

/// Remembers where the backups' disk is mounted, if it isn't the database's. The note is a file
/// and not a row, so that it doesn't travel to another machine in a backup.
pub(super) fn record_backup_disk(config: &Config) {
    let (directory, note) = (config.backup_directory(), note_path(config));
    let point = disks::device_root(&directory);
    if require_backup_disk(config).is_ok()
        && !disks::same_disk(&directory, &note)
        && noted_disk(&note).as_ref() != Some(&point)
    {
        // Without the note, backups go on as they would have.
        let _ = files::create_private(&note).and_then(|mut file| {
            file.set_len(0)?;
            file.write_all(point.as_os_str().as_encoded_bytes())
        });
    }
}

fn note_path(config: &Config) -> PathBuf {
    files::with_suffix(&disks::resolve(&config.database()), ".backup-disk")
}

fn noted_disk(note: &Path) -> Option<PathBuf> {
    let point = PathBuf::from(OsString::from_vec(fs::read(note).ok()?));
    // The root can't go missing.
    point.parent().is_some().then_some(point)
}
