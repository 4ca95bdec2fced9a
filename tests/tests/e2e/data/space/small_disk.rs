//! On a real file system that really fills up.

use std::fs;
use std::process::Command;

use conclave_tests::{Ran, Site, User, binary, wait_for};

use super::assert_usage_is_exact;
use crate::ctl::diagnosis;
use crate::data::{Disk, filled_site, write_old_database};
use crate::{DAY, MIB};

const MIB64: u64 = MIB as u64;

/// Sends until refused, and returns each state of the disk on the way.
async fn flood(site: &Site, user: &User, group: i64) -> Vec<String> {
    let mut states = Vec::new();
    for sent in 0..1000 {
        let reply = user.try_send(group, vec![7; MIB / 2]).await;
        if sent % 10 == 0 || reply.status != 200 {
            states.push(site.json("usage")["disk_state"].as_str().unwrap().to_owned());
        }
        if reply.status != 200 {
            reply.refused(503, "storage is full");
            break;
        }
    }
    states.dedup();
    states
}

#[tokio::test]
#[ignore = "needs root and loop devices"]
async fn a_flood_stops_at_the_reserve_and_the_operator_gets_the_space_back() {
    let disk = Disk::new(128);
    let mut site = disk.site("");
    site.start();
    let [ann, _] = site.users(["ann", "mallory"]).await;
    let (chat, empty) = (ann.create_group("chat").await, disk.free());
    ann.send(chat, "before").await;

    for remedy in ["group purge junk", "group delete junk", "user delete mallory"] {
        let mallory = site.log_in("mallory").await;
        let junk = match mallory.groups().await.pop() {
            Some(group) => group.group_id,
            None => mallory.create_group("junk").await,
        };
        assert_eq!(flood(&site, &mallory, junk).await, ["ok", "low", "full"]);
        let reserve = site.json("usage")["disk_reserve_bytes"].as_u64().unwrap();
        assert!(disk.free() > reserve - 2 * MIB64, "{} of {reserve}", disk.free());
        assert_eq!(diagnosis(&site, "disk"), "failure");
        assert_eq!([site.metric("disk_low"), site.metric("disk_full")], [1, 1]);
        assert_eq!(site.log_in("ann").await.log(chat).await[0], "before");
        site.ctl("backup create").exits(1, "too full for a copy");
        for line in ["user suspend mallory", "cleanup --now", "user resume mallory", remedy] {
            site.json(line);
        }
        wait_for("the space to return", || (disk.free() > empty - 2 * MIB64).then_some(()));
        ann.send(chat, "after").await;
    }
    assert_eq!([diagnosis(&site, "disk"), diagnosis(&site, "integrity")], ["ok"; 2]);
    assert_usage_is_exact(&site);
}

#[tokio::test]
#[ignore = "needs root and loop devices"]
async fn deleting_needs_hardly_any_free_space() {
    let disk = Disk::new(64);
    let mut site = disk.site("message_retention = '1d'");
    site.start();
    let ann = site.user("ann").await;
    let (old, doomed) = (ann.create_group("old").await, ann.create_group("doomed").await);
    for name in ["mallory", "trudy"] {
        let inviter = site.user(name).await;
        for number in 0..7 {
            inviter.invite(inviter.create_group(&format!("{name}{number}")).await, &ann).await;
        }
    }
    site.await_first_cleanup();
    site.stop();
    site.fill(&[old], 2000, 4000, 2 * DAY);
    site.fill(&[doomed], 3000, 4000, 0);
    site.sql().execute("UPDATE invites SET commit_message = zeroblob(?1)", [MIB]).unwrap();
    site.start();
    for line in
        ["cleanup --now", "group delete doomed", "user delete mallory", "user suspend trudy"]
    {
        disk.fill(3 * MIB64);
        site.json(line);
        wait_for("the space to return", || (disk.free() > 8 * MIB64).then_some(()));
        site.json("compact");
    }
    assert!(!site.stderr().contains("ERROR"), "{}", site.stderr());
}

#[tokio::test]
#[ignore = "needs root and loop devices"]
async fn a_scheduled_backup_leaves_room_for_chat_or_fails_with_the_remedy() {
    let disk = Disk::new(64);
    let mut site = disk.site("");
    site.start();
    let ann = site.user("ann").await;
    let group = ann.create_group("g").await;
    site.fill(&[group], 20, 1_000_000, 0);
    site.json("compact");

    site.configure("backup_interval = '1d'");
    site.json("reload");
    let error =
        wait_for("the failure", || site.json("status")["backup_error"].as_str().map(str::to_owned));
    assert!(error.contains("set backup_dir to another disk"), "{error}");
    assert_eq!((site.metric("backup_failing"), site.list("data/backups").len()), (1, 0));
    ann.send(group, "goes on").await;

    // That disk also takes the copy for a download, once this one has no room.
    site.configure("backup_interval = '1d'\nbackup_dir = '$HERE/vault'");
    site.json("reload");
    wait_for("the backup", || (site.metric("backup_failing") == 0).then_some(()));
    disk.fill(2 * MIB64);
    site.json("backup create safe.db");
}

#[test]
#[ignore = "needs root and loop devices"]
fn a_start_on_a_full_disk_says_so() {
    let preparations: [fn(&Site); 3] =
        [|_| (), |site| drop(site.json("migrate up")), |site| write_old_database(site, 1)];
    for (prepare, room) in preparations.into_iter().zip([0, 0, 100_000]) {
        let disk = Disk::new(16);
        let mut site = disk.site("");
        prepare(&site);
        disk.fill(room);
        let refusal = site.refusal();
        assert!(refusal.contains("the disk") && refusal.contains(" full"), "{refusal}");
        fs::remove_file(disk.path().join("filler")).unwrap();
        site.start();
    }
}

#[tokio::test]
#[ignore = "needs root and a mount namespace"]
async fn neither_program_needs_a_temporary_folder() {
    let mut site = filled_site("message_retention = '1d'", 1500, 2 * DAY).await;
    fs::create_dir(site.path("tiny")).unwrap();
    let cramped = |site: &Site, program| {
        let mut command = Command::new("unshare");
        let script = r#"mount -t tmpfs -o size=4k none tiny && exec "$@""#;
        command
            .current_dir(site.path(""))
            .args(["--mount", "sh", "-c", script, "sh"])
            .arg(binary(program));
        command.envs(["SQLITE_TMPDIR", "TMPDIR"].map(|name| (name, site.path("tiny"))));
        command
    };
    let run = |site: &Site, line: &str| {
        Ran::from(cramped(site, "conclavectl").args(line.split(' ')).output().unwrap()).ok()
    };
    run(&site, "compact");
    site.start_with(cramped(&site, "conclave-server"));
    let ann = site.log_in("ann").await;
    for _ in 0..3 {
        ann.commit(1, vec![1; MIB / 3], vec![2; MIB / 2]).await.is(200);
    }
    for line in ["backup create safe.db", "cleanup --now", "group delete g --yes", "doctor"] {
        run(&site, line);
    }
    site.stop();
    run(&site, "backup restore safe.db --yes");
}
