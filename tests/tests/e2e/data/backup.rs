use std::fs;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use conclave_tests::{Ran, Site, wait_for};
use rustix::process::{Pid, Signal, kill_process};
use sha2::{Digest, Sha256};

use crate::ctl::diagnosis;
use crate::{DAY, MIB};

/// A stopped server with one user, one group and `messages` of 8 KiB.
pub(crate) async fn filled_site(settings: &str, messages: usize, age: u64) -> Site {
    let mut site = Site::spawn(settings);
    let group = site.user("ann").await.create_group("g").await;
    site.await_first_cleanup();
    site.stop();
    site.fill(&[group], messages, 8192, age);
    site
}

fn backups_done(site: &Site, result: &str, count: u64) {
    let series = format!("backups_total{{result=\"{result}\"}}");
    wait_for("a backup", || (site.metric(&series) == count).then_some(()));
}

#[tokio::test]
async fn a_backup_is_one_private_sqlite_file_wherever_it_goes() {
    let mut site = filled_site("", 3, 0).await;
    site.start();
    for line in ["backup create", "backup create", "backup create mine.db"] {
        let backup = site.json(line);
        let path = backup["path"].as_str().unwrap();
        assert_eq!(backup["sha256"], hex::encode(Sha256::digest(fs::read(path).unwrap())));
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o777, 0o600);
        let mode =
            rusqlite::Connection::open(path)
                .unwrap()
                .query_row("PRAGMA journal_mode", [], |row| row.get(0));
        assert_eq!(mode, Ok("delete".to_owned()));
        assert_eq!(site.json(&format!("backup verify {path}"))["messages"], 3);
    }
    assert_eq!(site.list("data/backups").len(), 2);
    assert_eq!(site.column("backup list", "kind"), ["manual"; 2]);
    assert!(site.json("status")["last_backup_at"].is_u64());

    let piped = site.command("conclavectl").args(["backup", "create", "-"]).output().unwrap();
    assert!(
        String::from_utf8_lossy(&piped.stderr)
            .contains(&hex::encode(Sha256::digest(&piped.stdout)))
    );
    fs::write(site.path("piped.db"), piped.stdout).unwrap();
    site.stop();
    site.ctl("backup verify piped.db").says("1 user, 1 group, 3 messages");
    assert_eq!(site.column("backup list", "kind").len(), 2);
}

#[test]
fn a_backup_that_could_not_be_stored_does_not_count() {
    let site = Site::spawn("");
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    Ran::from(
        site.command("conclavectl").args(["backup", "create", "-"]).stdout(full).output().unwrap(),
    )
    .exits(1, "free space");
    assert!(site.json("status")["last_backup_at"].is_null());
    site.json("backup create mine.db");
    assert!(site.json("status")["last_backup_at"].is_u64());
}

#[test]
fn nothing_is_overwritten_without_force_and_the_database_never() {
    let site = Site::spawn("");
    fs::write(site.path("mine.db"), "precious").unwrap();
    site.ctl("backup create mine.db").exits(1, "--force");
    assert_eq!(fs::read(site.path("mine.db")).unwrap(), b"precious");
    site.ctl("backup create mine.db --force").says("SHA-256");
    site.ctl("backup verify mine.db").says("sound");
    site.ctl("backup create data/conclave.db --force").exits(1, "running server's database");
    site.ctl("backup create data --force").exits(1, "not a plain file");
    site.ctl("backup create nowhere/").exits(1, "names a folder");
    site.ctl("backup create nowhere/mine.db").exits(1, "cannot create a file");
}

#[tokio::test]
async fn a_large_backup_takes_little_memory_and_an_interrupted_one_leaves_nothing() {
    let mut site = filled_site("", 10_000, 0).await;
    site.start();
    let (before, idle) = ((site.list(""), site.list("data")), site.memory("VmHWM"));
    for signal in [Signal::INT, Signal::KILL] {
        let mut ctl = site
            .command("conclavectl")
            .args(["backup", "create", "mine.db"])
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        wait_for("the snapshot to begin", || (site.list("data") != before.1).then_some(()));
        kill_process(Pid::from_child(&ctl), signal).unwrap();
        assert!(!ctl.wait().unwrap().success());
        wait_for("the remains to go", || {
            ((site.list(""), site.list("data")) == before).then_some(())
        });
    }
    let mut ctl = site
        .command("conclavectl")
        .args(["backup", "create", "-"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    ctl.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    assert_eq!(
        ctl.wait().unwrap().code(),
        Some(1),
        "a backup that nobody read to its end is a failure"
    );
    assert!(site.json("status")["last_backup_at"].is_null());

    assert!(site.json("backup create mine.db")["bytes"].as_u64() > Some(78 * MIB as u64));
    assert!(site.memory("VmHWM") - idle < 24 * 1024);
}

#[tokio::test]
async fn verify_names_what_is_wrong_with_a_file() {
    let site = filled_site("", 50, 0).await;
    let sound = fs::read(site.database()).unwrap();
    let mut torn = sound.clone();
    torn[sound.len() / 2..][..8192].fill(0xAA);
    site.sql().execute_batch("PRAGMA foreign_keys = OFF; DELETE FROM users").unwrap();
    let orphaned = fs::read(site.database()).unwrap();
    site.sql()
        .execute_batch("PRAGMA foreign_keys = OFF; DELETE FROM members; DROP TABLE sessions")
        .unwrap();
    let incomplete = fs::read(site.database()).unwrap();
    let mut foreign = sound.clone();
    foreign[68..72].fill(0);
    for (bytes, reason) in [
        (&[][..], "empty"),
        (b"just text", "not a SQLite database"),
        (&sound[..sound.len() / 2], "truncated"),
        (&sound[..sound.len() - 1], "truncated"),
        (&torn, "damaged"),
        (&orphaned, "foreign key"),
        (&incomplete, "its schema lacks `sessions`"),
        (&foreign, "not one of this server"),
    ] {
        fs::write(site.path("suspect.db"), bytes).unwrap();
        site.ctl("backup verify suspect.db").exits(1, reason);
        site.ctl("backup restore suspect.db --yes").exits(1, reason);
    }
    assert_eq!(fs::read(site.database()).unwrap(), incomplete);
}

#[test]
fn the_schedule_rotates_its_own_files_only() {
    let site = Site::embed("backup_interval = '1d'\nbackup_keep = 2\nbackup_dir = '$HERE/vault'");
    backups_done(&site, "success", 1);
    let first = site.list("vault").remove(0);
    site.json("backup create");
    let strangers = [
        "conclave-scheduled-by-me.db",
        "other-scheduled-20200101T000000Z.db",
        "conclave-scheduled-20200101T000000Z.db.gz",
    ];
    strangers.iter().for_each(|name| fs::write(site.path("vault").join(name), "").unwrap());
    for done in 3..=4 {
        site.advance(DAY);
        backups_done(&site, "success", done);
    }
    assert_eq!(site.column("backup list", "kind"), ["scheduled", "scheduled", "manual"]);
    assert!(!site.list("vault").contains(&first));
    assert_eq!(site.list("vault").len(), 3 + strangers.len());
}

#[test]
fn the_schedule_survives_a_restart() {
    let mut site = Site::spawn("backup_interval = '1d'");
    backups_done(&site, "success", 1);
    let next = site.json("status")["next_backup_at"].clone();
    site.restart();
    assert_eq!(site.json("status")["next_backup_at"], next);
    assert_eq!(site.list("data/backups").len(), 1);
}

#[test]
fn a_failed_backup_is_reported_everywhere_and_prunes_nothing() {
    let site = Site::embed("backup_interval = '1d'\nbackup_keep = 1");
    backups_done(&site, "success", 1);
    let good = site.list("data/backups");
    site.sql()
        .execute_batch("PRAGMA foreign_keys = OFF; INSERT INTO group_infos VALUES (99, x'00')")
        .unwrap();
    site.advance(DAY);
    backups_done(&site, "failure", 1);
    site.ctl("status").says("Backup failed");
    assert_eq!((diagnosis(&site, "backups"), site.metric("backup_failing")), ("failure".into(), 1));
    assert_eq!(site.list("data/backups"), good);

    site.sql().execute_batch("DELETE FROM group_infos").unwrap();
    site.advance(600);
    backups_done(&site, "success", 2);
    assert!(site.json("status")["backup_error"].is_null());
}

#[tokio::test]
async fn compact_gives_space_back_whether_the_server_runs_or_not() {
    for stop in [false, true] {
        let mut site = filled_site("", 500, 0).await;
        site.ctl("compact --database missing.db").exits(1, "there is no database");
        site.start();
        // After a command's deletion, the server would give the space back by itself.
        site.sql().execute_batch("DELETE FROM messages").unwrap();
        if stop {
            site.stop();
        }
        assert!(site.json("compact")["bytes_freed"].as_u64() > Some(500 * 8192));
        assert!(site.database().metadata().unwrap().len() < MIB as u64);
    }
}
