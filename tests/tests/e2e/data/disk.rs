//! A small, real file system of a test's own. It takes root and a loop device.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use conclave_tests::{Ran, Site};
use tempfile::TempDir;

pub(crate) struct Disk {
    /// Holds the image and the mount point.
    folder: TempDir,
}

impl Disk {
    /// An empty ext4 file system, mounted.
    pub(crate) fn new(mebibytes: u64) -> Self {
        let disk = Self::unformatted();
        File::create(disk.image()).unwrap().set_len(mebibytes << 20).unwrap();
        run(Command::new("mkfs.ext4").args(["-q", "-m0", "-b4096"]).arg(disk.image()));
        disk.mount();
        disk
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.folder.path().join("mnt")
    }

    /// A site whose database is on this disk, while its config and log are not.
    pub(crate) fn site(&self, settings: &str) -> Site {
        let site = Site::new(settings);
        fs::create_dir_all(self.path().join("data")).unwrap();
        std::os::unix::fs::symlink(self.path().join("data"), site.path("data")).unwrap();
        site
    }

    pub(crate) fn mount(&self) {
        run(Command::new("mount").arg("-oloop").arg(self.image()).arg(self.path()));
    }

    pub(crate) fn unmount(&self) {
        run(Command::new("umount").arg(self.path()));
    }

    pub(crate) fn make_read_only(&self) {
        run(Command::new("mount").arg("-oremount,ro").arg(self.path()));
    }

    fn unformatted() -> Self {
        let disk = Self { folder: TempDir::new().unwrap() };
        fs::create_dir(disk.path()).unwrap();
        disk
    }

    fn image(&self) -> PathBuf {
        self.folder.path().join("image")
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        // Lazily, as a failed test may not have stopped its server yet.
        let _ = Command::new("umount").arg("--lazy").arg(self.path()).output();
    }
}

fn run(command: &mut Command) {
    Ran::from(command.output().unwrap()).ok();
}
