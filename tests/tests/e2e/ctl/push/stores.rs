//! The same life of a backup on three unrelated stores, and what only MinIO can show.

use std::fs;
use std::process::Command;

use conclave_tests::{Output, TestServer, wait_for};
use serde_json::Value;

use super::s3::{S3Server, SECRET, URL, ctl_at};
use super::{new_key, run, server_of};
use crate::server::daemon::{Daemon, free_port};

/// Pushes in one part and in several, prunes, verifies and restores.
async fn push_and_restore(endpoint: &str) {
    for (mebibytes, url) in [(0, "s3://backups"), (9, "s3://backups/a/é+&=")] {
        let mut server = server_of(mebibytes).await;
        let key = new_key(&server, "my");
        let json = |line: &str| json_at(endpoint, &server, line);
        let push = format!("backup push {url} --encrypt-to {key} --keep 1");
        let (first, second) = (json(&push), json(&push));
        assert_eq!(second["deleted"], serde_json::json!([first["url"]]));
        assert_eq!(second["warnings"], serde_json::json!([]));
        assert_eq!(json(&format!("backup list {url}")).as_array().unwrap().len(), 1);
        assert_eq!(json(&format!("backup verify {url} -i my.key"))["sha256"], second["sha256"]);

        server.kill();
        fs::remove_dir_all(server.path("data")).unwrap();
        let named = second["url"].as_str().unwrap();
        let restored =
            json_at(endpoint, &server, &format!("backup restore {named} -i my.key --yes"));
        assert_eq!(restored["messages"], 2 * mebibytes);
    }
}

fn json_at(endpoint: &str, server: &TestServer, line: &str) -> Value {
    serde_json::from_str(&run(&mut ctl_at(endpoint, server, &format!("--json {line}"))).ok())
        .unwrap()
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn s3s_fs_keeps_backups() {
    let s3 = S3Server::start();
    push_and_restore(&format!("http://{}", s3.address)).await;
}

#[tokio::test]
#[ignore = "needs rclone"]
async fn rclone_keeps_backups() {
    let (files, port) = (TestServer::new(""), free_port());
    fs::create_dir_all(files.path("root/backups")).unwrap();
    let mut rclone = Command::new("rclone");
    rclone.args(["serve", "s3", "--config=", "--auth-key", &format!("user,{SECRET}")]);
    rclone
        .arg(format!("--addr=127.0.0.1:{port}"))
        .arg(files.path("root"))
        .env("HOME", files.path(""));
    let _rclone = Daemon::start(&mut rclone, &[port]);
    push_and_restore(&format!("http://127.0.0.1:{port}")).await;
}

/// On loopback, with the bucket `backups`, to which the user `user` may do anything.
struct Minio {
    port: u16,
    _process: Daemon,
    files: TestServer,
}

impl Minio {
    fn start(bucket_flags: &str) -> Self {
        let (files, port) = (TestServer::new(""), free_port());
        let mut command = Command::new("minio");
        command.args(["server", &format!("--address=127.0.0.1:{port}")]).arg(files.path("root"));
        command.envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off"), ("MINIO_CI_CD", "on")]);
        command.envs([("MINIO_ROOT_USER", "admin"), ("MINIO_ROOT_PASSWORD", "password")]);
        let _process = Daemon::start(command.env("HOME", files.path("")), &[port]);
        let minio = Self { port, _process, files };
        wait_for("MinIO to start", || {
            minio.mc("ls store").output().unwrap().status.success().then_some(())
        });
        minio.admin(&format!("mb {bucket_flags} store/backups"));
        minio.admin(&format!("admin user add store user {SECRET}"));
        minio.admin("admin policy attach store readwrite --user user");
        minio
    }

    fn mc(&self, line: &str) -> Command {
        let mut mc = Command::new("mc");
        mc.args(line.split_whitespace())
            .env("HOME", self.files.path(""))
            .current_dir(self.files.path(""));
        mc.env("MC_HOST_store", format!("http://admin:password@127.0.0.1:{}", self.port));
        mc
    }

    fn admin(&self, line: &str) -> String {
        run(&mut self.mc(line)).ok()
    }

    fn endpoint(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    fn push(&self, server: &TestServer, keep: u32) -> Output {
        run(&mut ctl_at(
            &self.endpoint(),
            server,
            &format!("backup push {URL} --unencrypted --keep {keep}"),
        ))
    }

    /// Delete markers among them.
    fn count_versions(&self) -> usize {
        self.admin("ls --recursive --versions store/backups").lines().count()
    }
}

#[tokio::test]
#[ignore = "needs minio and mc"]
async fn minio_keeps_backups_and_says_when_it_is_over_its_quota() {
    let minio = Minio::start("");
    push_and_restore(&minio.endpoint()).await;
    minio.admin("quota set store/backups --size 1MiB");
    minio.push(&server_of(9).await, 1).exits(1, "Bucket quota exceeded");
}

#[tokio::test]
#[ignore = "needs minio and mc"]
async fn on_a_versioned_bucket_what_is_called_deleted_is_gone() {
    let minio = Minio::start("--with-versioning");
    push_and_restore(&minio.endpoint()).await;
    assert_eq!(minio.count_versions(), 2);

    // Whoever hides the backups must not get them deleted by the next push.
    let server = TestServer::spawn("");
    minio.push(&server, 3).ok();
    minio.admin("rm --recursive --force store/backups/chat/");
    // The next name must be a later one, as the hidden one no longer shows in a listing.
    std::thread::sleep(std::time::Duration::from_secs(1));
    minio.push(&server, 3).ok();
    assert_eq!(minio.count_versions(), 2 + 3);
}

#[test]
#[ignore = "needs minio and mc"]
fn credentials_that_may_not_delete_a_version_only_hide_a_backup_and_say_so() {
    let (minio, server) = (Minio::start("--with-versioning"), TestServer::spawn(""));
    let denial = serde_json::json!({ "Version": "2012-10-17", "Statement": [{
        "Effect": "Deny", "Action": ["s3:DeleteObjectVersion"], "Resource": ["arn:aws:s3:::backups/*"],
    }]});
    fs::write(minio.files.path("denial.json"), denial.to_string()).unwrap();
    minio.admin("admin policy create store denial denial.json");
    minio.admin("admin policy attach store denial --user user");
    minio.push(&server, 1).ok();
    let second = minio.push(&server, 1);
    second.exits(0, "1 older backup is only hidden");
    assert!(!second.stdout.contains("Deleted"));
    // The two backups, and the marker that hides one.
    assert_eq!(minio.count_versions(), 3);
}

#[tokio::test]
#[ignore = "needs minio and mc"]
async fn under_object_lock_a_backup_is_only_hidden_until_its_lock_ends() {
    let (minio, server) = (Minio::start("--with-lock"), server_of(9).await);
    minio.admin("retention set --default governance 1d store/backups");
    minio.push(&server, 1).ok();
    let second = minio.push(&server, 1);
    second.exits(0, "1 older backup is only hidden");
    second.exits(0, "WORM protected");
    assert!(!second.stdout.contains("Deleted"));
    let restore = format!("backup restore {URL} --database spare/x.db --yes");
    assert_eq!(json_at(&minio.endpoint(), &server, &restore)["messages"], 18);

    for version in minio.admin("ls --json --versions store/backups/chat/").lines() {
        let version: Value = serde_json::from_str(version).unwrap();
        if version["isDeleteMarker"] != true {
            let [id, key] = ["versionId", "key"].map(|field| version[field].as_str().unwrap());
            minio.admin(&format!("retention clear --version-id {id} store/backups/chat/{key}"));
        }
    }
    minio.push(&server, 1).says("Deleted 2 older backups");
    assert_eq!(minio.count_versions(), 1);
}
