//! Disks that are missing, and files that are mounted in the wrong way.

use std::fs;
use std::process::Command;

use conclave_tests::{Output, TestServer, binary};

use super::Disk;
use crate::ctl::diagnosis;

/// The server, in a mount namespace of its own where `preparation` has run.
fn server_after(server: &TestServer, preparation: &str) -> Command {
    let mut command = Command::new("unshare");
    command.current_dir(server.path("")).args(["--mount", "sh", "-c"]);
    command.arg(format!("{preparation} && exec \"$0\"")).arg(binary("conclave-server"));
    command
}

#[tokio::test]
async fn a_new_database_is_pointed_out() {
    let mut server = TestServer::spawn("");
    assert!(server.stderr().contains("WARN created a new, empty database"));
    assert_eq!(diagnosis(&server, "contents"), "warning");
    server.user("ann").await;
    server.restart();
    assert!(!server.stderr().contains("empty database"));
    assert_eq!(diagnosis(&server, "contents"), "ok");
}

#[test]
#[ignore = "needs root and a mount namespace"]
fn a_database_that_is_mounted_alone_is_refused_and_one_in_memory_is_warned_of() {
    let mut server = TestServer::new("");
    server.json("migrate up");
    let mut alone = server_after(&server, "mount --bind data/conclave.db data/conclave.db");
    Output::from(alone.output().unwrap()).exits(1, "mount its whole folder");

    server.start_with(server_after(&server, "mount -t tmpfs none data"));
    assert!(server.stderr().contains("lost at the next boot"));
    assert_eq!(diagnosis(&server, "mounts"), "warning");
}

#[test]
#[ignore = "needs root and a mount namespace"]
fn nothing_is_written_beneath_a_mount_point_of_fstab() {
    let mut server = TestServer::new("backup_dir = '$HERE/usb/backups'");
    let unmounted = |server: &TestServer, folder| {
        let line = format!("/dev/sdz1 {} ext4 nofail 0 2\n", server.path(folder).display());
        fs::write(server.path("fstab"), line).unwrap();
        server_after(server, "mount -t tmpfs none /etc && cp fstab /etc")
    };
    Output::from(unmounted(&server, "data").output().unwrap()).exits(1, "nothing is mounted on");
    assert!(!server.path("data").exists());

    server.start_with(unmounted(&server, "usb"));
    server.ctl("backup create").exits(1, "nothing is mounted on");
    assert!(!server.path("usb").exists());
}

#[test]
#[ignore = "needs root and loop devices"]
fn no_backup_goes_beneath_a_disk_that_has_gone() {
    let disk = Disk::new(16);
    let mut server =
        TestServer::spawn(&format!("backup_dir = '{}/backups'", disk.path().display()));
    server.json("backup create");
    disk.unmount();
    for _ in 0..2 {
        server.ctl("backup create").exits(1, "no longer mounted");
        assert_eq!(diagnosis(&server, "mounts"), "failure");
        server.restart();
        assert!(server.stderr().contains("backups will fail"));
    }
    assert_eq!(fs::read_dir(disk.path()).unwrap().count(), 0);

    disk.mount();
    server.json("backup create");
    disk.unmount();
    fs::remove_file(server.path("data/conclave.db.backup-disk")).unwrap();
    server.json("backup create");
}
