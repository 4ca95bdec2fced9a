//! Pushing to a real S3 server, which checks every signature.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::thread;
use std::time::Duration;

use conclave_tests::{Output, TestServer, wait_for};
use tempfile::TempDir;

use super::{ctl, new_key, run, server_of};
use crate::mls::{all_chat, three_members};

pub(super) const URL: &str = "s3://backups/chat";
pub(super) const SECRET: &str = "a/secret+key";

/// `s3s-fs` on loopback, with the bucket `backups`.
pub(super) struct S3Server {
    pub(super) address: SocketAddr,
    process: Child,
    folder: TempDir,
}

impl S3Server {
    pub(super) fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let (root, log) = (folder.path().join("root"), folder.path().join("log"));
        fs::create_dir_all(root.join("backups")).unwrap();
        let process = Command::new("s3s-fs")
            .args([
                "--host",
                "127.0.0.1",
                "--port",
                "0",
                "--access-key",
                "user",
                "--secret-key",
                SECRET,
            ])
            .arg(root)
            .env("RUST_LOG", "s3s_fs=info")
            .stdout(File::create(&log).unwrap())
            .spawn()
            .expect("s3s-fs is on PATH");
        let address = wait_for("s3s-fs to start", || {
            let log = fs::read_to_string(&log).unwrap();
            log.split_once("running at http://")?.1.split_once('\n')?.0.trim().parse().ok()
        });
        Self { address, process, folder }
    }

    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join("root").join(name)
    }

    /// The names in one of its folders.
    pub(super) fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    fn ctl(&self, server: &TestServer, line: &str) -> Command {
        ctl_at(&format!("http://{}", self.address), server, line)
    }
}

impl Drop for S3Server {
    fn drop(&mut self) {
        drop((self.process.kill(), self.process.wait()));
    }
}

pub(super) fn ctl_at(endpoint: &str, server: &TestServer, line: &str) -> Command {
    let mut command = ctl(server, line);
    command.envs([
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_ACCESS_KEY_ID", "user"),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
    ]);
    command
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_community_chats_on_after_its_data_is_destroyed_and_restored_from_s3() {
    let (s3, mut server) = (S3Server::start(), TestServer::spawn_tls("", 90));
    let (room, mut ann, mut bob, mut cy) = three_members(&server).await;
    let key = new_key(&server, "my");
    ann.say(room, "unread, and in the backup").await;
    run(&mut s3.ctl(&server, &format!("backup push {URL} --encrypt-to {key}"))).says("encrypted");
    ann.say(room, "lost with the disk").await;

    server.kill();
    fs::remove_dir_all(server.path("data")).unwrap();
    run(&mut s3.ctl(&server, &format!("backup restore {URL} --identity my.key --yes")))
        .says("Restored 3 users");
    server.start();

    for person in [&mut ann, &mut bob, &mut cy] {
        person.log_in_again().await;
    }
    for reader in [&mut bob, &mut cy] {
        assert_eq!(reader.read(room).await, ["unread, and in the backup"]);
    }
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    bob.rotate(room).await;
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_listing_of_several_pages_is_followed_to_its_end() {
    let (s3, server) = (S3Server::start(), TestServer::spawn(""));
    fs::create_dir(s3.path("backups/é+&")).unwrap();
    for number in 0..1010 {
        fs::write(s3.path(&format!("backups/é+&/another-{number}")), "").unwrap();
    }
    let push = || run(&mut s3.ctl(&server, "backup push s3://backups/é+& --unencrypted --keep 1"));
    push().ok();
    push().says("Deleted 1 older backup");
    assert_eq!(s3.list("backups/é+&").len(), 1011);
    run(&mut s3.ctl(&server, "backup verify s3://backups/é+&")).says("sound");
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_wrong_setting_gets_its_cause_and_remedy() {
    let (s3, server) = (S3Server::start(), TestServer::spawn(""));
    let named = format!("{URL}/conclave-20270131T030000Z-5f0c9a1e.db.age");
    run(&mut s3.ctl(&server, &format!("backup verify {named}")))
        .exits(1, "`conclavectl backup list`");
    for command in ["push --unencrypted", "list", "verify"] {
        for (url, variable, value, words) in [
            ("s3://missing/chat", "AWS_REGION", "eu-west-1", "there is no bucket \"missing\""),
            (URL, "AWS_SECRET_ACCESS_KEY", "wrong", "refused the credentials"),
            (URL, "AWS_ACCESS_KEY_ID", "you", "refused the credentials"),
            (URL, "AWS_ACCESS_KEY_ID", "", "there are no credentials"),
            (URL, "AWS_ENDPOINT_URL", "127.0.0.1", "AWS_ENDPOINT_URL must be a URL"),
            (
                URL,
                "AWS_ENDPOINT_URL",
                &format!("http://{}", server.address()),
                "not in S3's format",
            ),
        ] {
            run(s3.ctl(&server, &format!("backup {command} {url}")).env(variable, value))
                .exits(1, words);
        }
    }
    assert_eq!((s3.list(""), s3.list("backups")), (vec!["backups".to_owned()], vec![]));
}

/// Runs `command`, and returns the most memory in KiB that it was seen to hold.
fn peak_memory(command: &mut Command) -> u64 {
    let (mut child, mut peak) = (command.spawn().unwrap(), 0);
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let figure =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        peak = figure.map_or(peak, |figure| figure.parse().unwrap());
        thread::sleep(Duration::from_millis(20));
    }
    Output::from(child.wait_with_output().unwrap()).ok();
    peak
}

/// `DRILL_MIB` gives it another size.
#[tokio::test]
#[ignore = "needs s3s-fs, 12 GiB of disk and several minutes"]
async fn drill_a_database_of_two_gibibytes_is_pushed_and_restored_in_100_mebibytes() {
    let mebibytes = std::env::var("DRILL_MIB").map_or(2048, |size| size.parse().unwrap());
    let (s3, mut server) = (S3Server::start(), server_of(mebibytes).await);
    let key = new_key(&server, "my");
    let push = peak_memory(
        &mut s3.ctl(&server, &format!("backup push {URL} --encrypt-to {key} --timeout 5min")),
    );
    server.kill();
    fs::remove_dir_all(server.path("data")).unwrap();
    let restore =
        peak_memory(&mut s3.ctl(&server, &format!("backup restore {URL} -i my.key --yes")));
    println!("{mebibytes} MiB: the push took {push} KiB of memory, and the restore {restore} KiB");
    assert!([push, restore].iter().all(|peak| (1..100 << 10).contains(peak)));
    assert!(server.database().metadata().unwrap().len() >= (mebibytes as u64) << 20);
}
