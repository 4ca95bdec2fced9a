//! The recipe of `docs/litestream.md`, with the real Litestream.

use std::fs::{self, File};
use std::process::{Child, Command};

use conclave_tests::{Ran, Site, wait_for};
use rustix::process::{Pid, Signal, kill_process};

use super::filled_site;
use crate::ctl::diagnosis;
use crate::mls::{all_chat, three};
use crate::{DAY, MIB};

/// The config of the recipe, moved into the site.
fn configure(site: &Site) {
    let page = include_str!("../../../../docs/litestream.md");
    let recipe = page.split("```yaml\n").nth(1).unwrap().split("```").next().unwrap();
    let config = recipe
        .replace("/var/lib/conclave", site.path("data").to_str().unwrap())
        .replace("/mnt/replica", site.path("replica").to_str().unwrap());
    fs::write(site.path("litestream.yml"), config).unwrap();
}

fn litestream(site: &Site, verb: &str) -> Command {
    let mut command = Command::new("litestream");
    command.current_dir(site.path("")).args([verb, "-config", "litestream.yml"]);
    command
}

struct Replicating(Child);

impl Replicating {
    /// Returns once the replica has caught up.
    fn start(site: &Site) -> Self {
        let log = File::create(site.path("litestream.log")).unwrap();
        let child =
            litestream(site, "replicate").stdout(log.try_clone().unwrap()).stderr(log).spawn();
        let replicating = Self(child.unwrap());
        await_replica(site);
        replicating
    }
}

impl Drop for Replicating {
    fn drop(&mut self) {
        let _ = (kill_process(Pid::from_child(&self.0), Signal::TERM), self.0.wait());
    }
}

fn download(site: &Site) -> Ran {
    let _ = fs::remove_file(site.path("replica.db"));
    litestream(site, "restore")
        .args(["-o", "replica.db"])
        .arg(site.database())
        .output()
        .unwrap()
        .into()
}

fn await_replica(site: &Site) {
    let messages = site.json("status")["messages"].clone();
    wait_for("the replica to catch up", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        (download(site).code == Some(0)
            && site.json("backup verify replica.db")["messages"] == messages)
            .then_some(())
    });
}

#[tokio::test]
#[ignore = "needs litestream"]
async fn cleanups_leave_the_wal_to_litestream_and_its_replica_restores() {
    let mut site = Site::spawn("message_retention = '1h'");
    configure(&site);
    let (room, mut ann, mut bob, mut cy) = three(&site).await;
    let replicating = Replicating::start(&site);
    let noise = site.user("noisy").await.create_group("noise").await;
    for _ in 0..3 {
        site.fill(&[noise], 500, 8192, DAY);
        assert_eq!(site.json("cleanup --now")["messages"], 500);
        all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    }
    site.json("backup create");
    ann.say(room, "the last words").await;
    await_replica(&site);
    assert!(site.json("status")["wal_bytes"].as_u64() < Some(64 * MIB as u64));
    assert_eq!(diagnosis(&site, "integrity"), "ok");
    assert!(!site.stderr().contains("WAL"), "{}", site.stderr());
    let log = fs::read_to_string(site.path("litestream.log")).unwrap();
    assert!(!log.contains("ERROR"), "{log}");

    site.stop();
    site.ctl("backup restore replica.db --yes").exits(1, "another program has");
    drop(replicating);
    fs::remove_dir_all(site.path("data")).unwrap();
    download(&site).ok();
    site.json("backup restore replica.db");
    site.start();
    for person in [&mut ann, &mut bob, &mut cy] {
        person.log_in_again().await;
    }
    assert_eq!(bob.read(room).await, ["the last words"]);
    assert_eq!(cy.read(room).await, ["the last words"]);
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    // The same replica takes the restored database, too.
    Replicating::start(&site);
}

#[tokio::test]
#[ignore = "needs litestream"]
async fn a_large_deletion_does_not_outrun_litestream() {
    let mut site = filled_site("", 0, 0).await;
    site.fill(&[1], 400, 250_000, 0);
    site.start();
    configure(&site);
    let _replicating = Replicating::start(&site);
    site.json("group purge g");
    assert!(site.json("status")["wal_bytes"].as_u64() < Some(64 * MIB as u64));
    await_replica(&site);
}

#[tokio::test]
async fn with_litestream_stopped_a_cleanup_empties_the_wal_as_ever() {
    let site = Site::spawn("");
    site.sql()
        .execute_batch("CREATE TABLE _litestream_seq (id INTEGER PRIMARY KEY, seq INTEGER)")
        .unwrap();
    site.user("ann").await;
    site.json("cleanup --now");
    assert_eq!(site.json("status")["wal_bytes"], 0);
}
