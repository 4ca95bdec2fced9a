//! A small, real file system of a test's own. It takes root and a loop device.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use conclave_tests::{Output, TestServer, wait_for};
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

    /// A server whose database is on this disk, while its config and log are not.
    pub(crate) fn server(&self, settings: &str) -> TestServer {
        let server = TestServer::new(settings);
        fs::create_dir_all(self.path().join("data")).unwrap();
        std::os::unix::fs::symlink(self.path().join("data"), server.path("data")).unwrap();
        server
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

    /// Takes all the free space but `leaving` bytes, with a file named `filler`.
    pub(crate) fn fill(&self, leaving: u64) {
        let mut filler =
            File::options().append(true).create(true).open(self.path().join("filler")).unwrap();
        while self.free() > leaving && filler.write_all(&[1; 4096]).is_ok() {}
    }

    pub(crate) fn sync(&self) {
        rustix::fs::syncfs(File::open(self.path()).unwrap()).unwrap();
    }

    pub(crate) fn free(&self) -> u64 {
        let disk = rustix::fs::statvfs(self.path()).unwrap();
        disk.f_bavail * disk.f_frsize
    }

    /// What a power cut would leave now: all that has reached the device, and nothing that is only
    /// in the kernel's cache. Whatever writes to the disk must be frozen.
    pub(crate) fn after_power_cut(&self) -> Self {
        let survivor = Self::unformatted();
        // The kernel may write by itself meanwhile, and the copy must be of one moment.
        let image = wait_for("the disk to be still", || {
            let [first, second] = [(); 2].map(|()| fs::read(self.image()).unwrap());
            (first == second).then_some(first)
        });
        fs::write(survivor.image(), image).unwrap();
        survivor.mount();
        survivor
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
    Output::from(command.output().unwrap()).ok();
}
