//! Files that were copied, moved or rebuilt by hand.

use std::fs;
use std::process::{Command, Stdio};

use conclave_tests::{Output, TestServer, User, wait_for};
use rustix::process::Signal;

use super::{Disk, assert_community_is_whole, filled_server, snapshot, write_old_database};

async fn chatting(messages: usize) -> (TestServer, User, i64) {
    let server = TestServer::spawn("");
    server.await_first_cleanup();
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    send(&ann, group, messages).await;
    (server, ann, group)
}

async fn send(user: &User, group: i64, messages: usize) {
    for _ in 0..messages {
        user.send(group, "hello").await;
    }
}

#[tokio::test]
async fn a_copy_put_over_a_crashed_database_is_not_given_its_wal() {
    let ways: [fn(&mut TestServer); 3] = [
        |server| drop(server.json("backup create copy.db")),
        |server| {
            server.sql().backup(rusqlite::MAIN_DB, server.path("copy.db"), None::<fn(_)>).unwrap()
        },
        |server| {
            server.stop();
            fs::copy(server.database(), server.path("copy.db")).unwrap();
            server.start();
        },
    ];
    for take_copy in ways {
        let (mut server, ann, group) = chatting(10).await;
        take_copy(&mut server);
        send(&ann, group, 20).await;
        server.kill();
        fs::copy(server.path("copy.db"), server.database()).unwrap();

        let before = snapshot(&server, "data");
        assert!(server.startup_error().contains("run `conclavectl backup restore"));
        server.ctl("compact").exits(1, "remained from the file before");
        assert_eq!(snapshot(&server, "data"), before);

        let restored = server.json("backup restore data/conclave.db");
        let aside = restored["previous_path"].as_str().unwrap();
        assert_eq!(server.json(&format!("backup verify {aside}"))["messages"], 10);
        server.start();
        assert_eq!(server.log_in("ann").await.log(group).await.len(), 10);
    }
}

#[tokio::test]
async fn the_database_of_another_server_is_not_given_the_wal_either() {
    let ((mut server, ..), (mut other, ..)) = (chatting(1).await, chatting(2).await);
    server.kill();
    other.stop();
    fs::copy(other.database(), server.database()).unwrap();
    assert!(server.startup_error().contains("remained from the file before"));

    // With the WAL gone there is nothing to refuse, now or after the next crash.
    fs::remove_file(server.path("data/conclave.db-wal")).unwrap();
    server.start();
    server.user("bob").await;
    server.kill();
    server.start();
    assert_eq!([&server.json("status")["users"], &server.json("status")["messages"]], [2, 2]);
}

#[tokio::test]
async fn a_wal_deleted_under_the_server_costs_nothing_that_was_acknowledged() {
    let (mut server, ann, group) = chatting(10).await;
    fs::remove_file(server.path("data/conclave.db-wal")).unwrap();
    ann.try_send(group, "doomed").await.is(503);
    let doctor = server.ctl("doctor").stdout;
    assert!(doctor.contains("-wal file was deleted") && !doctor.contains("damaged"), "{doctor}");
    server.json("backup create rescued.db");
    assert_eq!(server.json("backup verify rescued.db")["messages"], 10);
    server.stop();
    server.start();
    ann.send(group, "taken again").await;
    assert_eq!(ann.log(group).await.len(), 11);
}

#[tokio::test]
async fn a_database_that_moves_with_its_wal_keeps_it() {
    let (mut server, _, group) = chatting(10).await;
    server.kill();
    let mut elsewhere = TestServer::new("");
    fs::create_dir(elsewhere.path("data")).unwrap();
    for name in ["data/conclave.db", "data/conclave.db-wal"] {
        fs::copy(server.path(name), elsewhere.path(name)).unwrap();
    }
    elsewhere.start();
    assert_eq!(elsewhere.log_in("ann").await.log(group).await.len(), 10);
}

#[tokio::test]
async fn after_a_stop_that_succeeds_the_file_alone_holds_everything() {
    let messages_in_a_copy = |server: &TestServer| {
        // By another process, as closing the file here would drop this one's locks on it.
        let mut copy = Command::new("cp");
        assert!(
            copy.arg(server.database()).arg(server.path("moved.db")).status().unwrap().success()
        );
        server.json("backup verify moved.db")["messages"].clone()
    };
    let (mut server, ann, group) = chatting(1).await;
    let outsider = server.sql();
    outsider.execute_batch("BEGIN; SELECT count(*) FROM messages").unwrap();
    send(&ann, group, 2).await;
    server.signal(Signal::TERM);
    assert_eq!(server.wait().code(), Some(1));
    assert!(
        server.stderr().contains("only in")
            && server.stderr().contains("another program is reading")
    );

    // A program that merely has it open is no obstacle.
    outsider.execute_batch("COMMIT").unwrap();
    server.start();
    send(&ann, group, 1).await;
    server.stop();
    assert_eq!(messages_in_a_copy(&server), 4);
}

#[tokio::test]
async fn a_stop_during_the_servers_own_long_read_leaves_no_wal() {
    let mut server = filled_server("", 9000, 0).await;
    server.start();
    let ann = server.log_in("ann").await;
    let mut backup = server.command("conclavectl");
    let mut backup = backup.args(["backup", "create"]).stderr(Stdio::null()).spawn().unwrap();
    wait_for("the backup to begin", || server.list("data/backups").pop());
    ann.send(1, "acknowledged").await;
    server.stop();
    backup.wait().unwrap();
    assert!(!server.path("data/conclave.db-wal").exists());
    assert_eq!(server.json("backup verify data/conclave.db")["messages"], 9001);
}

#[tokio::test]
#[ignore = "needs sqlite3"]
async fn a_database_rebuilt_from_a_dump_restores_and_starts() {
    let mut original = TestServer::new("");
    write_old_database(&original, 3);
    original.start();
    original.stop();
    let mut rebuild = Command::new("sh");
    let script = "sqlite3 data/conclave.db .dump > dump.sql && sqlite3 rebuilt.db < dump.sql";
    Output::from(rebuild.current_dir(original.path("")).args(["-c", script]).output().unwrap())
        .ok();
    original.ctl("backup verify dump.sql").exits(1, "it is an SQL dump; load it with");

    let (restored, copied) = (TestServer::new(""), TestServer::new(""));
    restored.json(&format!("backup restore --exact {}", original.path("rebuilt.db").display()));
    fs::create_dir(copied.path("data")).unwrap();
    fs::copy(original.path("rebuilt.db"), copied.database()).unwrap();
    for mut server in [restored, copied] {
        server.start();
        server.json("cleanup --now");
        assert_community_is_whole(&server).await;
        let auto_vacuum = server.sql().pragma_query_value(None, "auto_vacuum", |row| row.get(0));
        assert_eq!(auto_vacuum, Ok(2), "or the file would never shrink");
    }
}

#[tokio::test]
async fn checking_a_database_with_its_wal_writes_nothing_beside_it() {
    let (mut server, ..) = chatting(10).await;
    server.kill();
    fs::remove_file(server.path("data/conclave.db-shm")).unwrap();
    let before = snapshot(&server, "data");
    std::os::unix::fs::symlink(server.database(), server.path("link.db")).unwrap();
    for name in ["data/conclave.db", "link.db"] {
        assert_eq!(server.json(&format!("backup verify {name}"))["messages"], 10);
    }
    server.ctl("backup verify data/conclave.db-wal").exits(1, "name the database itself");
    assert_eq!(snapshot(&server, "data"), before);
}

#[tokio::test]
#[ignore = "needs root and loop devices"]
async fn a_database_with_its_wal_restores_from_read_only_media() {
    let (mut server, ..) = chatting(10).await;
    server.kill();
    let disk = Disk::new(16);
    for (folder, suffixes) in [("two", &["", "-wal"][..]), ("three", &["", "-wal", "-shm"])] {
        fs::create_dir(disk.path().join(folder)).unwrap();
        for name in suffixes.iter().map(|suffix| format!("conclave.db{suffix}")) {
            fs::copy(server.path("data").join(&name), disk.path().join(folder).join(name)).unwrap();
        }
    }
    disk.make_read_only();
    for folder in ["two", "three"] {
        let file = disk.path().join(folder).join("conclave.db").display().to_string();
        assert_eq!(TestServer::new("").json(&format!("backup restore {file}"))["messages"], 10);
        let refusal = TestServer::new(&format!("database_path = '{file}'")).startup_error();
        assert!(refusal.contains("Read-only") && refusal.contains("backup restore"), "{refusal}");
    }
}
