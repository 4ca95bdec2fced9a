use conclave_proto::v1::*;
use conclave_tests::TestServer;

use crate::events::{Audience, cancelled, deleted, update};

#[tokio::test]
async fn a_new_group_has_its_creator_as_admin() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let create = async |name: &str, alias: &str| {
        ann.post("groups", CreateGroupRequest { group_name: name.into(), alias: alias.into() })
            .await
    };
    create("no spaces", "").await.is(400);
    create("general", "a\tb").await.is(400);
    create("general", "Général").await.is(201);
    create("general", "").await.is(409);

    let groups = ann.groups().await;
    let expected = GroupInfo {
        group_id: 1,
        alias: "Général".into(),
        members: vec![GroupMember {
            user_id: ann.id,
            username: "ann".into(),
            role: "admin".into(),
            ..Default::default()
        }],
        created_at: groups[0].created_at,
        group_name: "general".into(),
        message_expiry_seconds: -1,
        join_policy: "invite".into(),
        ..Default::default()
    };
    assert_eq!(groups, [expected]);
    assert!(
        std::time::UNIX_EPOCH.elapsed().unwrap().as_secs().abs_diff(groups[0].created_at) < 600
    );
    assert_eq!(bob.groups().await, []);
}

#[tokio::test]
async fn an_update_changes_what_it_names_or_nothing() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("old", &[&bob]).await;
    ann.create_group("taken").await;
    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    let patch = async |name: &str, alias: &str| {
        let request = UpdateGroupRequest {
            group_name: name.into(),
            alias: alias.into(),
            message_expiry_seconds: 5,
            update_message_expiry: false,
        };
        ann.patch(&format!("groups/{group}"), request).await
    };
    patch("taken", "Lost").await.is(409);
    patch("-", "Lost").await.is(400);
    ann.set_expiry(group, -2).await.refused(400, "must be -1, 0, or positive");
    patch("old", "Kept").await.is(200);
    audience.told(update(group, "group_settings"), [true, true, false]).await;
    patch("new", "").await.is(200);

    let GroupInfo { group_name, alias, message_expiry_seconds, .. } = bob.group(group).await;
    assert_eq!((&*group_name, &*alias, message_expiry_seconds), ("new", "Kept", -1));
}

#[tokio::test]
async fn deleting_tells_members_and_invitees_and_frees_the_name_but_not_the_id() {
    let server = TestServer::in_process("");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let first = ann.create_group("g").await;
    ann.act(first, "delete", ()).await.is(200);
    ann.act(first, "delete", ()).await.is(404);
    let group = ann.group_with("g", &[&bob]).await;
    assert!(group > first);

    ann.invite(group, &cy).await;
    let mut audience = Audience::of([&ann, &bob, &cy, &dee]).await;
    ann.act(group, "delete", ()).await.is(200);
    audience.heard([&[deleted(group)], &[deleted(group)], &[cancelled(group)], &[]]).await;
    assert_eq!(
        (bob.groups().await, bob.welcomes().await, cy.invites().await),
        (vec![], vec![], vec![])
    );
    assert_eq!(server.json("status")["messages"], 0);
}

#[tokio::test]
async fn an_outsider_cannot_tell_whether_a_group_exists() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let (real, missing) =
        (bob.read(ann.create_group("g").await, "messages").await, bob.read(99, "messages").await);
    real.is(401);
    assert_eq!((real.status, real.body), (missing.status, missing.body));
}
