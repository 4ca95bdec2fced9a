use std::fs;

use conclave_proto::v1::*;
use conclave_tests::{TestServer, wait_for};

use crate::{DAY, MIB};

fn clean(server: &TestServer) -> u64 {
    let previewed = server.json("cleanup --dry-run")["messages"].as_u64().unwrap();
    assert_eq!(server.json("cleanup --now")["messages"], previewed);
    previewed
}

#[tokio::test]
async fn a_group_may_be_stricter_than_the_server_but_not_laxer() {
    let server = TestServer::in_process("message_retention = '1h'");
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    ann.set_expiry(group, 3601).await.refused(400, "group expiry cannot exceed server retention");
    for seconds in [0, -1, 3600] {
        ann.set_expiry(group, seconds).await.is(200);
        let policy: GetRetentionPolicyResponse = ann.read(group, "retention").await.ok();
        assert_eq!((policy.server_retention_seconds, policy.group_expiry_seconds), (3600, seconds));
    }
}

#[tokio::test]
async fn messages_go_by_the_stricter_age_and_their_numbers_are_not_reused() {
    let server = TestServer::in_process("message_retention = '2d'");
    let ann = server.user("ann").await;
    let (strict, lax) = (ann.create_group("strict").await, ann.create_group("lax").await);
    ann.set_expiry(strict, 3600).await.is(200);
    ann.send(strict, "old").await;
    ann.send(lax, "old").await;
    assert_eq!(clean(&server), 0);

    server.advance(DAY + 600);
    ann.send(lax, "new").await;
    assert_eq!(clean(&server), 1);
    assert_eq!(ann.log(strict).await, [""; 0]);
    server.advance(DAY);
    assert_eq!(clean(&server), 1);
    assert_eq!(ann.log(lax).await, ["new"]);
    assert_eq!(ann.send(strict, "next").await, 2);
}

#[tokio::test]
async fn the_longest_expiry_keeps_everything() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    ann.set_expiry(group, i64::MAX).await.is(200);
    ann.send(group, "kept").await;
    assert_eq!(clean(&server), 0);
    server.ctl("group show g").says("Kept");
}

#[tokio::test]
async fn delete_after_fetch_waits_for_everyone_but_the_sender() {
    for (settings, own_expiry) in [("", 0), ("message_retention = '0'", -1)] {
        let server = TestServer::in_process(settings);
        let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
        let group = ann.group_with("g", &[&bob, &cy]).await;
        ann.set_expiry(group, own_expiry).await.is(200);
        ann.send(group, "from ann").await;
        assert_eq!(bob.log(group).await.len(), 3);

        // Neither sending nor asking beyond the end reads what came before.
        cy.send(group, "from cy").await;
        assert_eq!(cy.page(group, "after=99").await, []);
        assert_eq!(clean(&server), 0);
        assert_eq!(cy.page(group, "limit=3").await.len(), 3);
        assert_eq!(clean(&server), 2, "the commit that added Cy waits until Cy has caught up");

        assert_eq!(bob.log(group).await, ["add cy", "from cy"]);
        assert_eq!(clean(&server), 0);
        ann.act(group, "leave", ()).await.is(200);
        assert_eq!(clean(&server), 1);
    }
}

#[tokio::test]
async fn under_server_wide_delete_after_fetch_a_group_cannot_choose_an_age() {
    let server = TestServer::in_process("message_retention = '0'");
    let ann = server.user("ann").await;
    ann.set_expiry(ann.create_group("g").await, 1).await.is(400);
}

#[tokio::test]
async fn a_cleanup_erases_and_gives_the_space_back() {
    let server = TestServer::in_process("message_retention = '1h'");
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    ann.send(group, "TELLTALE").await;
    ann.send(group, "TELLTALE".repeat(MIB / 16)).await;
    let on_disk = || {
        let files = ["data/conclave.db", "data/conclave.db-wal"]
            .map(|name| fs::read(server.path(name)).unwrap());
        files.concat().windows(8).any(|bytes| bytes == b"TELLTALE")
    };
    assert!(on_disk());
    server.advance(3602);
    assert!(server.json("cleanup --now")["bytes_freed"].as_u64() > Some(MIB as u64 / 2));
    assert!(!on_disk());
    assert_eq!(server.json("status")["wal_bytes"], 0);
}

#[tokio::test]
async fn cleanup_runs_by_itself() {
    let server = TestServer::in_process(
        "message_retention = '1min'\ncleanup_interval = '1h'\ntoken_ttl_seconds = 900\ninvite_ttl_seconds = 900",
    );
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.create_group("g").await;
    ann.send(group, "old").await;
    ann.invite(group, &bob).await;
    server.advance(3600);
    wait_for("the second cleanup", || {
        (server.metric("cleanups_total{result=\"success\"}") == 2).then_some(())
    });
    let deleted = ["messages", "sessions", "invites"]
        .map(|kind| server.metric(&format!("cleanup_deleted_total{{kind=\"{kind}\"}}")));
    assert_eq!(deleted, [2, 2, 1]);
}
