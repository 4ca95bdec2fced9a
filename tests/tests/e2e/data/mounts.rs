//! Disks that are missing, and files that are mounted in the wrong way.

use std::fs;
use std::process::Command;

use conclave_tests::{Ran, Site, binary};

use super::Disk;
use crate::ctl::diagnosis;

/// The server, in a mount namespace of its own where `preparation` has run.
fn server_after(site: &Site, preparation: &str) -> Command {
    let mut command = Command::new("unshare");
    command.current_dir(site.path("")).args(["--mount", "sh", "-c"]);
    command.arg(format!("{preparation} && exec \"$0\"")).arg(binary("conclave-server"));
    command
}

#[tokio::test]
async fn a_new_database_is_pointed_out() {
    let mut site = Site::spawn("");
    assert!(site.stderr().contains("WARN created a new, empty database"));
    assert_eq!(diagnosis(&site, "contents"), "warning");
    site.user("ann").await;
    site.restart();
    assert!(!site.stderr().contains("empty database"));
    assert_eq!(diagnosis(&site, "contents"), "ok");
}

#[test]
#[ignore = "needs root and a mount namespace"]
fn a_database_that_is_mounted_alone_is_refused_and_one_in_memory_is_warned_of() {
    let mut site = Site::new("");
    site.json("migrate up");
    let mut alone = server_after(&site, "mount --bind data/conclave.db data/conclave.db");
    Ran::from(alone.output().unwrap()).exits(1, "mount its whole folder");

    site.start_with(server_after(&site, "mount -t tmpfs none data"));
    assert!(site.stderr().contains("lost at the next boot"));
    assert_eq!(diagnosis(&site, "mounts"), "warning");
}

#[test]
#[ignore = "needs root and a mount namespace"]
fn nothing_is_written_beneath_a_mount_point_of_fstab() {
    let mut site = Site::new("backup_dir = '$HERE/usb/backups'");
    let unmounted = |site: &Site, folder| {
        let line = format!("/dev/sdz1 {} ext4 nofail 0 2\n", site.path(folder).display());
        fs::write(site.path("fstab"), line).unwrap();
        server_after(site, "mount -t tmpfs none /etc && cp fstab /etc")
    };
    Ran::from(unmounted(&site, "data").output().unwrap()).exits(1, "nothing is mounted on");
    assert!(!site.path("data").exists());

    site.start_with(unmounted(&site, "usb"));
    site.ctl("backup create").exits(1, "nothing is mounted on");
    assert!(!site.path("usb").exists());
}

#[test]
#[ignore = "needs root and loop devices"]
fn no_backup_goes_beneath_a_disk_that_has_gone() {
    let disk = Disk::new(16);
    let mut site = Site::spawn(&format!("backup_dir = '{}/backups'", disk.path().display()));
    site.json("backup create");
    disk.unmount();
    for _ in 0..2 {
        site.ctl("backup create").exits(1, "no longer mounted");
        assert_eq!(diagnosis(&site, "mounts"), "failure");
        site.restart();
        assert!(site.stderr().contains("backups will fail"));
    }
    assert_eq!(fs::read_dir(disk.path()).unwrap().count(), 0);

    disk.mount();
    site.json("backup create");
    disk.unmount();
    fs::remove_file(site.path("data/conclave.db.backup-disk")).unwrap();
    site.json("backup create");
}
