//! Files that were copied, moved or rebuilt by hand.

use std::fs;
use std::process::{Command, Stdio};

use conclave_tests::{Ran, Site, User, wait_for};
use rustix::process::Signal;

use super::{Disk, assert_community_is_whole, filled_site, snapshot, write_old_database};

async fn chatting(messages: usize) -> (Site, User, i64) {
    let site = Site::spawn("");
    site.await_first_cleanup();
    let ann = site.user("ann").await;
    let group = ann.create_group("g").await;
    send(&ann, group, messages).await;
    (site, ann, group)
}

async fn send(user: &User, group: i64, messages: usize) {
    for _ in 0..messages {
        user.send(group, "hello").await;
    }
}

#[tokio::test]
async fn a_copy_put_over_a_crashed_database_is_not_given_its_wal() {
    let ways: [fn(&mut Site); 3] = [
        |site| drop(site.json("backup create copy.db")),
        |site| site.sql().backup(rusqlite::MAIN_DB, site.path("copy.db"), None::<fn(_)>).unwrap(),
        |site| {
            site.stop();
            fs::copy(site.database(), site.path("copy.db")).unwrap();
            site.start();
        },
    ];
    for take_copy in ways {
        let (mut site, ann, group) = chatting(10).await;
        take_copy(&mut site);
        send(&ann, group, 20).await;
        site.kill();
        fs::copy(site.path("copy.db"), site.database()).unwrap();

        let before = snapshot(&site, "data");
        assert!(site.refusal().contains("Run `conclavectl backup restore"));
        site.ctl("compact").exits(1, "remained from the file before");
        assert_eq!(snapshot(&site, "data"), before);

        let restored = site.json("backup restore data/conclave.db");
        let aside = restored["previous_path"].as_str().unwrap();
        assert_eq!(site.json(&format!("backup verify {aside}"))["messages"], 10);
        site.start();
        assert_eq!(site.log_in("ann").await.log(group).await.len(), 10);
    }
}

#[tokio::test]
async fn the_database_of_another_server_is_not_given_the_wal_either() {
    let ((mut site, ..), (mut other, ..)) = (chatting(1).await, chatting(2).await);
    site.kill();
    other.stop();
    fs::copy(other.database(), site.database()).unwrap();
    assert!(site.refusal().contains("remained from the file before"));

    // With the WAL gone there is nothing to refuse, now or after the next crash.
    fs::remove_file(site.path("data/conclave.db-wal")).unwrap();
    site.start();
    site.user("bob").await;
    site.kill();
    site.start();
    assert_eq!([&site.json("status")["users"], &site.json("status")["messages"]], [2, 2]);
}

#[tokio::test]
async fn a_database_that_moves_with_its_wal_keeps_it() {
    let (mut site, _, group) = chatting(10).await;
    site.kill();
    let mut elsewhere = Site::new("");
    fs::create_dir(elsewhere.path("data")).unwrap();
    for name in ["data/conclave.db", "data/conclave.db-wal"] {
        fs::copy(site.path(name), elsewhere.path(name)).unwrap();
    }
    elsewhere.start();
    assert_eq!(elsewhere.log_in("ann").await.log(group).await.len(), 10);
}

#[tokio::test]
async fn after_a_stop_that_succeeds_the_file_alone_holds_everything() {
    let messages_in_a_copy = |site: &Site| {
        // By another process, as closing the file here would drop this one's locks on it.
        let mut copy = Command::new("cp");
        assert!(copy.arg(site.database()).arg(site.path("moved.db")).status().unwrap().success());
        site.json("backup verify moved.db")["messages"].clone()
    };
    let (mut site, ann, group) = chatting(1).await;
    let outsider = site.sql();
    outsider.execute_batch("BEGIN; SELECT count(*) FROM messages").unwrap();
    send(&ann, group, 2).await;
    site.signal(Signal::TERM);
    assert_eq!(site.wait().code(), Some(1));
    assert!(
        site.stderr().contains("only in") && site.stderr().contains("another program is reading")
    );

    // A program that merely has it open is no obstacle.
    outsider.execute_batch("COMMIT").unwrap();
    site.start();
    send(&ann, group, 1).await;
    site.stop();
    assert_eq!(messages_in_a_copy(&site), 4);
}

#[tokio::test]
async fn a_stop_during_the_servers_own_long_read_leaves_no_wal() {
    let mut site = filled_site("", 9000, 0).await;
    site.start();
    let ann = site.log_in("ann").await;
    let mut backup = site.command("conclavectl");
    let mut backup = backup.args(["backup", "create"]).stderr(Stdio::null()).spawn().unwrap();
    wait_for("the backup to begin", || site.list("data/backups").pop());
    ann.send(1, "acknowledged").await;
    site.stop();
    backup.wait().unwrap();
    assert!(!site.path("data/conclave.db-wal").exists());
    assert_eq!(site.json("backup verify data/conclave.db")["messages"], 9001);
}

#[tokio::test]
#[ignore = "needs sqlite3"]
async fn a_database_rebuilt_from_a_dump_restores_and_starts() {
    let mut original = Site::new("");
    write_old_database(&original, 3);
    original.start();
    original.stop();
    let mut rebuild = Command::new("sh");
    let script = "sqlite3 data/conclave.db .dump > dump.sql && sqlite3 rebuilt.db < dump.sql";
    Ran::from(rebuild.current_dir(original.path("")).args(["-c", script]).output().unwrap()).ok();
    original.ctl("backup verify dump.sql").exits(1, "it is an SQL dump; load it with");

    let (restored, copied) = (Site::new(""), Site::new(""));
    restored.json(&format!("backup restore --exact {}", original.path("rebuilt.db").display()));
    fs::create_dir(copied.path("data")).unwrap();
    fs::copy(original.path("rebuilt.db"), copied.database()).unwrap();
    for mut site in [restored, copied] {
        site.start();
        site.json("cleanup --now");
        assert_community_is_whole(&site).await;
        let auto_vacuum = site.sql().pragma_query_value(None, "auto_vacuum", |row| row.get(0));
        assert_eq!(auto_vacuum, Ok(2), "or the file would never shrink");
    }
}

#[tokio::test]
async fn checking_a_database_with_its_wal_writes_nothing_beside_it() {
    let (mut site, ..) = chatting(10).await;
    site.kill();
    fs::remove_file(site.path("data/conclave.db-shm")).unwrap();
    let before = snapshot(&site, "data");
    std::os::unix::fs::symlink(site.database(), site.path("link.db")).unwrap();
    for name in ["data/conclave.db", "link.db"] {
        assert_eq!(site.json(&format!("backup verify {name}"))["messages"], 10);
    }
    site.ctl("backup verify data/conclave.db-wal").exits(1, "name the database itself");
    assert_eq!(snapshot(&site, "data"), before);
}

#[tokio::test]
#[ignore = "needs root and loop devices"]
async fn a_database_with_its_wal_restores_from_read_only_media() {
    let (mut site, ..) = chatting(10).await;
    site.kill();
    let disk = Disk::new(16);
    for (folder, suffixes) in [("two", &["", "-wal"][..]), ("three", &["", "-wal", "-shm"])] {
        fs::create_dir(disk.path().join(folder)).unwrap();
        for name in suffixes.iter().map(|suffix| format!("conclave.db{suffix}")) {
            fs::copy(site.path("data").join(&name), disk.path().join(folder).join(name)).unwrap();
        }
    }
    disk.make_read_only();
    for folder in ["two", "three"] {
        let file = disk.path().join(folder).join("conclave.db").display().to_string();
        assert_eq!(Site::new("").json(&format!("backup restore {file}"))["messages"], 10);
        let refusal = Site::new(&format!("database_path = '{file}'")).refusal();
        assert!(refusal.contains("Read-only") && refusal.contains("backup restore"), "{refusal}");
    }
}
