use conclave_proto::v1::*;
use conclave_tests::TestServer;
use futures_util::{StreamExt, stream};

use crate::events::{Audience, new_message, update};

#[tokio::test]
async fn a_message_reaches_the_other_members_only() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    ann.try_send(group, "").await.is(400);
    let blob: Vec<u8> = (0..=255).collect();
    assert_eq!(ann.send(group, blob.clone()).await, 2);
    audience.told(new_message(group, 2, &ann), [false, true, false]).await;

    let StoredMessage { sequence_num, sender_id, mls_message, created_at } =
        bob.fetch(group, 1).await.remove(0);
    assert_eq!((sequence_num, sender_id, mls_message), (2, ann.id, blob.into()));
    assert!(created_at >= bob.group(group).await.created_at);
    assert_eq!(cy.send(cy.create_group("other").await, "own counter").await, 1);
}

#[tokio::test]
async fn a_commit_stores_the_parts_that_it_has() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    ann.read(ann.create_group("bare").await, "group-info").await.is(404);
    let group = ann.group_with("g", &[&bob]).await;
    let mut audience = Audience::of([&ann, &bob]).await;
    let name = async |id: &str| {
        bob.act(
            group,
            "commit",
            UploadCommitRequest { mls_group_id: id.into(), ..Default::default() },
        )
        .await
    };
    name(&"a".repeat(257)).await.is(400);
    name("first").await.is(200);
    name("second").await.is(200);
    bob.commit(group, "", "info only").await.is(200);
    assert_eq!(ann.group_info(group).await, "info only");
    bob.commit(group, "commit only", "").await.is(200);

    audience.told(update(group, "commit"), [true, false]).await;
    assert_eq!(ann.log(group).await, ["add bob", "commit only"]);
    ann.read(group, "group-info").await.refused(409, "out of date");
    assert_eq!(ann.group(group).await.mls_group_id, "first");
}

#[tokio::test]
async fn a_page_is_short_only_at_the_end_of_the_log() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    // Large enough that a full page comes in several chunks.
    stream::iter(0..510)
        .for_each_concurrent(16, async |_| _ = ann.send(group, vec![7; 2048]).await)
        .await;
    for (query, expected) in [
        ("", 1..101),
        ("limit=0", 0..0),
        ("after=-5&limit=3", 1..4),
        ("limit=128", 1..129),
        ("after=5&limit=99999", 6..506),
        ("after=400&limit=500", 401..511),
        ("after=510", 0..0),
    ] {
        let numbers: Vec<_> =
            ann.page(group, query).await.iter().map(|message| message.sequence_num).collect();
        assert_eq!(numbers, expected.collect::<Vec<_>>(), "{query}");
    }
    ann.read(group, "messages?limit=-1").await.refused(400, "limit");
}
