//! Power cuts. Unlike a kill, one loses whatever the kernel had not yet written, so these drills
//! show that each fsync is where it must be. With `CONCLAVE_DRILL_PRELOAD=libeatmydata.so`, which
//! turns fsync off in the programs, they must fail.

use std::collections::BTreeMap;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, fs, thread};

use conclave_tests::{TestServer, wait_for};
use rustix::process::{Pid, Signal, kill_process};

use super::crashes::{duration_of, keep_sending, moments, recover};
use crate::data::{Disk, write_old_database};

const DISK_MIB: u64 = 64;
const MESSAGES: u64 = 500;

/// A database of the first schema version with its 4 messages and [`MESSAGES`] more, all safely on
/// a disk of its own.
fn old_server() -> (Disk, TestServer) {
    let disk = Disk::new(DISK_MIB);
    let server = disk.server("");
    write_old_database(&server, 1);
    server.sql().execute_batch("UPDATE groups SET expiry = -1; DELETE FROM invites").unwrap();
    server.fill(&[1], MESSAGES as usize, 8192, 0);
    disk.sync();
    (disk, server)
}

fn program(server: &TestServer, name: &str) -> Command {
    let mut command = server.command(name);
    command.envs(env::var_os("CONCLAVE_DRILL_PRELOAD").map(|library| ("LD_PRELOAD", library)));
    command
}

fn begin(server: &TestServer, line: &str) -> Child {
    let mut ctl = program(server, "conclavectl");
    ctl.args(line.split(' ')).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

/// Lets a command run for `moment`, or to its end. Returns whether it has reported success.
fn run_for(command: &mut Child, moment: Option<Duration>) -> bool {
    match moment {
        Some(moment) => thread::sleep(moment),
        None => assert!(command.wait().unwrap().success()),
    }
    command.try_wait().unwrap().is_some_and(|status| status.success())
}

/// Moments during a command, and then the one right after it.
fn cuts(span: Duration) -> impl Iterator<Item = Option<Duration>> {
    moments(span).map(Some).chain([None])
}

/// Returns once no thread of the process is running or inside a write.
fn freeze(process: Pid) {
    kill_process(process, Signal::STOP).unwrap();
    wait_for("the process to freeze", || {
        let threads = fs::read_dir(format!("/proc/{}/task", process.as_raw_pid())).unwrap();
        let mut states =
            threads.flatten().flat_map(|thread| fs::read_to_string(thread.path().join("stat")));
        states.all(|state| state.contains(") T ") || state.contains(") Z ")).then_some(())
    });
}

/// The server as it comes back after the cut, running and with its database checked.
fn reboot(disk: &Disk) -> (Disk, TestServer, u64) {
    let disk = disk.after_power_cut();
    let mut server = disk.server("");
    let messages = recover(&mut server);
    (disk, server, messages)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs root and loop devices"]
async fn drill_a_cut_during_sends_loses_none_that_was_acknowledged() {
    for moment in moments(Duration::from_millis(1500)) {
        let disk = Disk::new(DISK_MIB);
        let mut server = disk.server("");
        server.start_with(program(&server, "conclave-server"));
        let ann = server.user("ann").await;
        let (group, acknowledged) =
            (ann.create_group("g").await, Arc::new(Mutex::new(BTreeMap::new())));
        disk.sync();
        let first = ann.send(group, "first").await;
        acknowledged.lock().unwrap().insert(first, "first".to_owned());
        let mut senders = tokio::task::JoinSet::new();
        for sender in 0..8 {
            senders.spawn(keep_sending(
                ann.clone(),
                group,
                sender.to_string(),
                acknowledged.clone(),
            ));
        }
        tokio::time::sleep(moment).await;
        freeze(server.pid());
        let (_disk, survivor, _) = reboot(&disk);
        server.kill();
        senders.join_all().await;

        let stored = survivor.log_in("ann").await.log(group).await;
        for (seq, text) in acknowledged.lock().unwrap().iter() {
            assert_eq!(stored.get(*seq as usize - 1), Some(text), "message {seq} was lost");
        }
    }
}

#[test]
#[ignore = "needs root and loop devices"]
fn drill_a_cut_during_a_backup_leaves_it_whole_or_absent() {
    let running = || {
        let (disk, mut server) = old_server();
        server.start_with(program(&server, "conclave-server"));
        fs::remove_dir_all(server.path("data/backups")).unwrap();
        disk.sync();
        (disk, server)
    };
    for moment in cuts(duration_of(&running().1, "backup create")) {
        let (disk, mut server) = running();
        let mut backup = begin(&server, "backup create");
        let was_reported = run_for(&mut backup, moment);
        freeze(server.pid());
        let (_disk, survivor, messages) = reboot(&disk);
        server.kill();
        backup.wait().unwrap();

        let backups = survivor.list("data/backups");
        assert_eq!(messages, MESSAGES + 4);
        assert!(!was_reported || !backups.is_empty(), "a reported backup was lost");
        for name in backups {
            assert_eq!(
                survivor.json(&format!("backup verify data/backups/{name}"))["messages"],
                messages
            );
        }
    }
}

#[test]
#[ignore = "needs root and loop devices"]
fn drill_a_cut_during_a_restore_leaves_the_old_database_or_the_new_one() {
    const RESTORE: &str = "backup restore --exact safe.db";
    let crashed = || {
        let (disk, mut server) = old_server();
        server.start();
        server.json("backup create safe.db");
        // These are only in the WAL.
        server.fill(&[1], 3, 100, 0);
        server.kill();
        disk.sync();
        (disk, server)
    };
    for moment in cuts(duration_of(&crashed().1, RESTORE)) {
        let (disk, server) = crashed();
        let mut restore = begin(&server, &format!("{RESTORE} --yes"));
        let was_reported = run_for(&mut restore, moment);
        if !was_reported {
            freeze(Pid::from_child(&restore));
        }
        let (_disk, _survivor, messages) = reboot(&disk);
        restore.kill().unwrap();
        restore.wait().unwrap();
        assert!(
            messages == MESSAGES + 4 || !was_reported && messages == MESSAGES + 7,
            "{messages}"
        );
    }
}

#[test]
#[ignore = "needs root and loop devices"]
fn drill_a_cut_during_a_migration_loses_neither_the_database_nor_its_snapshot() {
    for moment in cuts(duration_of(&old_server().1, "migrate up")) {
        let (disk, server) = old_server();
        let mut migration = begin(&server, "migrate up");
        let was_reported = run_for(&mut migration, moment);
        if !was_reported {
            freeze(Pid::from_child(&migration));
        }
        let disk = disk.after_power_cut();
        migration.kill().unwrap();
        migration.wait().unwrap();

        let mut survivor = disk.server("");
        let is_migrated = survivor.json("migrate status")["pending"] == serde_json::json!([]);
        assert!(is_migrated || !was_reported, "a reported migration was lost");
        assert_eq!(recover(&mut survivor), MESSAGES + 4);
        let snapshots = survivor.list("data/backups");
        assert!(!snapshots.is_empty());
        for name in snapshots {
            assert_eq!(
                survivor.json(&format!("backup verify data/backups/{name}"))["schema_version"],
                1
            );
        }
    }
}
