use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

use conclave_proto::v1::GetKeyPackageResponse;
use conclave_tests::{Ran, Site, key_package};

use crate::mls::{all_chat, three};

#[tokio::test(flavor = "multi_thread")]
async fn the_drill_back_up_under_load_lose_everything_restore_and_chat_on() {
    let mut site = Site::spawn_tls("", 90);
    let (room, mut ann, mut bob, mut cy) = three(&site).await;
    ann.say(room, "before the backup").await;

    let noisy = site.user("noisy").await;
    let noise = noisy.create_group("noise").await;
    let acknowledged_before = noisy.send(noise, "noise").await;
    let load = tokio::spawn(async move {
        for _ in 0..100_000 {
            noisy.send(noise, "noise").await;
        }
    });
    site.json("backup create safe.db");
    assert!(!load.is_finished());
    load.abort();

    assert_eq!(bob.read(room).await, ["before the backup"]);
    ann.say(room, "after the backup").await;
    assert_eq!(bob.read(room).await, ["after the backup"]);
    site.kill();
    fs::remove_dir_all(site.path("data")).unwrap();

    site.ctl("backup restore safe.db").exits(2, "ends all sessions");
    site.ctl("backup restore safe.db --yes").says("Restored 4 users");
    site.start();
    for person in [&mut ann, &mut bob, &mut cy] {
        person.get("me").await.is(401);
        person.log_in_again().await;
    }
    assert_eq!(cy.read(room).await, ["before the backup"]);
    // Bob asks only for numbers above the one that was lost.
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    let kept = site.log_in("noisy").await.fetch(noise, 0).await;
    assert!(
        kept.len() as u64 >= acknowledged_before
            && kept.iter().zip(1..).all(|(message, seq)| message.sequence_num == seq)
    );
}

#[tokio::test]
async fn nothing_is_issued_twice_however_often_a_backup_is_restored() {
    let mut site = Site::spawn("");
    let ann = site.user("ann").await;
    let group = ann.create_group("g").await;
    ann.upload(&["single use", "last"]).await;
    site.json("backup create safe.db");

    let mut highest = [0; 5];
    for round in 0..3 {
        let (ann, bob) = (site.log_in("ann").await, site.user("bob").await);
        let package = bob.claim(&ann).await.ok::<GetKeyPackageResponse>().key_package_data;
        assert_eq!(package, key_package(if round == 0 { "single use" } else { "last" }));
        let invite = ann.invite(group, &bob).await;
        bob.answer(invite, "accept").await.is(200);
        let issued = [
            bob.id,
            bob.create_group("h").await,
            invite,
            bob.welcomes().await[0].welcome_id,
            ann.send(group, "hi").await as i64,
        ];
        assert!(
            issued.iter().zip(highest).all(|(new, old)| *new > old),
            "{issued:?} after {highest:?}"
        );
        highest = issued;

        site.stop();
        fs::remove_dir_all(site.path("data")).unwrap();
        site.json("backup restore safe.db");
        site.start();
    }
}

#[tokio::test]
async fn a_restore_needs_the_server_stopped_and_keeps_what_it_replaces() {
    let mut site = Site::spawn("");
    let ann = site.user("ann").await;
    site.json("backup create safe.db");
    site.user("bob").await;
    site.ctl("backup restore safe.db --yes").exits(1, "stop it first");
    site.ctl("backup restore safe.db --yes --database data/conclave.db").exits(1, "in use");

    // Bob is only in the WAL.
    site.kill();
    let replaced =
        site.json("backup restore safe.db --exact")["previous_path"].as_str().unwrap().to_owned();
    assert_eq!(site.json(&format!("backup verify {replaced}"))["users"], 2);
    site.start();
    ann.get("me").await.is(200);
    assert_eq!(site.user("cy").await.id, 2, "--exact moves no counter");

    // The WAL of a database that can't be opened must not be applied to the new one.
    site.kill();
    fs::write(site.database(), "wrecked").unwrap();
    let wal = fs::read(site.path("data/conclave.db-wal")).unwrap();
    let wrecked = site.json(&format!("backup restore {replaced}"))["previous_path"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(fs::read(format!("{wrecked}-wal")).unwrap(), wal);
    site.start();
    assert_eq!(site.column("user list", "username"), ["ann", "bob"]);
}

#[test]
#[ignore = "needs root"]
fn root_leaves_files_that_the_service_user_owns() {
    const SERVICE: u32 = 65_534;
    let old = Site::new("");
    super::write_old_database(&old, 1);
    for line in [&format!("backup restore {}", old.database().display()), "migrate up", "compact"] {
        let site = Site::new("");
        fs::set_permissions(site.path(""), fs::Permissions::from_mode(0o755)).unwrap();
        super::write_old_database(&site, 1);
        for path in [site.path("data"), site.database()] {
            chown(path, Some(SERVICE), Some(SERVICE)).unwrap();
        }
        fs::write(site.path("data/conclave.db.lock"), "").unwrap();
        site.json(line);
        for folder in ["data", "data/backups"] {
            for name in site.list(folder) {
                let file = site.path(folder).join(&name).metadata().unwrap();
                assert_eq!((file.uid(), file.gid()), (SERVICE, SERVICE), "{name} after {line}");
            }
        }
    }
}

#[test]
fn a_relative_database_path_is_not_followed_from_the_wrong_folder() {
    let mut site = Site::spawn("database_path = 'conclave.db'");
    site.json("backup create safe.db");
    site.stop();
    fs::create_dir(site.path("elsewhere")).unwrap();
    for line in ["backup restore ../safe.db --yes", "migrate status", "backup list"] {
        let mut ctl = site.command("conclavectl");
        ctl.current_dir(site.path("elsewhere"))
            .args(["-c", "../conclave.toml"])
            .args(line.split(' '));
        Ran::from(ctl.output().unwrap()).exits(1, "--database");
    }
    assert_eq!(site.list("elsewhere"), [""; 0]);
}

#[tokio::test]
async fn a_wal_left_from_another_file_is_not_applied_to_a_backup() {
    let mut site = Site::spawn("");
    site.await_first_cleanup();
    site.json("backup create safe.db");
    site.user("ann").await;
    fs::copy(site.path("data/conclave.db-wal"), site.path("safe.db-wal")).unwrap();
    site.ctl("backup create safe.db --force").exits(1, "safe.db-wal exists");
    site.stop();
    assert_eq!(site.json("backup verify safe.db")["users"], 0);
    assert_eq!(site.json("backup restore safe.db")["users"], 0);
}
