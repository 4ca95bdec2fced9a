//! A wall clock that is wrong, and one that is right after a long downtime.

use std::fs;
use std::process::Command;

use conclave_tests::{Site, binary, wait_for};

use super::filled_site;
use crate::DAY;
use crate::ctl::diagnosis;

const SETTINGS: &str =
    "message_retention = '30d'\ncleanup_interval = '1h'\nbackup_interval = '1d'\nbackup_keep = 1";

/// Sets the wall clock of a server from [`start_with_own_clock`], and of nothing else.
fn set_clock(site: &Site, offset: &str) {
    fs::write(site.path("offset.new"), offset).unwrap();
    fs::rename(site.path("offset.new"), site.path("offset")).unwrap();
}

fn start_with_own_clock(site: &mut Site) {
    let mut server = Command::new(binary("conclave-server"));
    server
        .current_dir(site.path(""))
        .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
        .env("FAKETIME_TIMESTAMP_FILE", site.path("offset"))
        .envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
    site.start_with(server);
}

/// A reload makes the schedule look at the clock.
fn await_doubt(site: &Site) {
    site.json("reload");
    wait_for("the warning", || site.stderr().contains("in case it is wrong").then_some(()));
    assert_eq!(diagnosis(site, "clock"), "warning");
}

#[tokio::test]
#[ignore = "needs faketime"]
async fn a_clock_that_is_wrong_for_a_moment_deletes_nothing() {
    let mut site = Site::new(SETTINGS);
    set_clock(&site, "+0");
    start_with_own_clock(&mut site);
    site.await_first_cleanup();
    let backups = wait_for("a backup", || site.column("backup list", "path").pop());
    let [ann, bob] = site.users(["ann", "bob"]).await;
    let (group, other) = (ann.create_group("g").await, ann.create_group("other").await);
    ann.send(group, "new").await;
    ann.invite(other, &bob).await;

    set_clock(&site, "+400d");
    await_doubt(&site);
    site.ctl("cleanup --now").exits(1, "the clock has jumped");
    site.stop();
    start_with_own_clock(&mut site);
    await_doubt(&site);

    set_clock(&site, "+0");
    assert_eq!(diagnosis(&site, "clock"), "ok");
    let early = ann.create_group("early").await;
    set_clock(&site, "-400d");
    ann.send(early, "not 400 days old").await;
    set_clock(&site, "+0");

    assert_eq!(site.json("cleanup --now")["messages"], 0);
    assert_eq!(ann.log(group).await, ["new"]);
    assert_eq!(bob.invites().await.len(), 1);
    assert_eq!(site.column("backup list", "path"), [backups]);
}

#[tokio::test]
async fn a_long_downtime_gets_its_cleanup_after_a_wait_or_when_the_operator_asks() {
    let endings: [fn(&Site); 2] =
        [|site| site.advance(600), |site| drop(site.json("cleanup --now"))];
    for end_the_wait in endings {
        let mut site = filled_site("", 3, 400 * DAY).await;
        site.sql()
            .execute("UPDATE server_state SET last_cleanup_at = unixepoch() - ?1", [400 * DAY])
            .unwrap();
        site.configure(SETTINGS);
        site.start_embedded();
        wait_for("the doubt", || (diagnosis(&site, "clock") == "warning").then_some(()));
        assert_eq!(site.json("status")["messages"], 3);
        end_the_wait(&site);
        wait_for("the cleanup", || (site.json("status")["messages"] == 0).then_some(()));
    }
}

#[test]
fn backups_that_a_wrong_clock_dated_push_no_real_one_out() {
    let mut site = Site::new("backup_interval = '1d'\nbackup_keep = 2");
    site.json("migrate up");
    fs::create_dir(site.path("data/backups")).unwrap();
    let [older, old, future, later] = ["2020", "2021", "2998", "2999"]
        .map(|year| format!("conclave-scheduled-{year}0101T000000Z.db"));
    for name in [&older, &old, &future, &later] {
        fs::write(site.path("data/backups").join(name), "").unwrap();
    }
    site.start();
    wait_for("a backup", || (site.metric("backups_total{result=\"success\"}") == 1).then_some(()));
    let left = site.list("data/backups");
    assert_eq!([&left[..1], &left[2..]].concat(), [old, future, later]);
}
