use conclave_proto::v1::*;
use conclave_tests::TestServer;

use crate::events::{Audience, Event, cancelled, removed, update};

#[tokio::test]
async fn removal_stores_its_commit_and_tells_the_removed_too() {
    let server = TestServer::in_process("");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.group_with("g", &[&bob, &cy]).await;
    let mut audience = Audience::of([&ann, &bob, &cy, &dee]).await;
    let remove = async |user_id| {
        ann.act(
            group,
            "remove",
            RemoveMemberRequest {
                user_id,
                commit_message: "out".into(),
                group_info: "after".into(),
            },
        )
        .await
    };
    remove(99).await.is(404);
    remove(dee.id).await.refused(400, "user is not a member of this group");
    remove(bob.id).await.is(200);

    audience.told(removed(group, &bob), [true, true, true, false]).await;
    assert_eq!(cy.log(group).await, ["add bob", "add cy", "out"]);
    assert_eq!(cy.group_info(group).await, "after");
    bob.read(group, "messages").await.is(401);
    assert_eq!(bob.welcomes().await, []);
}

#[tokio::test]
async fn leaving_tells_only_those_who_stay() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let mut audience = Audience::of([&ann, &bob]).await;
    bob.act(
        group,
        "leave",
        LeaveGroupRequest { commit_message: "bye".into(), group_info: "after".into() },
    )
    .await
    .is(200);
    audience.told(removed(group, &bob), [true, false]).await;
    assert_eq!(ann.log(group).await, ["add bob", "bye"]);
    assert_eq!(ann.group_info(group).await, "after");
}

#[tokio::test]
async fn roles_change_but_one_admin_remains() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    for (action, user, status) in [
        ("promote", 99, 404),
        ("promote", cy.id, 400),
        ("promote", ann.id, 409),
        ("demote", 99, 404),
        ("demote", cy.id, 400),
        ("demote", bob.id, 400),
    ] {
        ann.act_on(group, action, user).await.is(status);
    }
    ann.act_on(group, "demote", ann.id).await.refused(400, "cannot demote the last admin");

    ann.act_on(group, "promote", bob.id).await.is(200);
    audience.told(update(group, "role_change"), [true, true, false]).await;
    bob.act_on(group, "demote", ann.id).await.is(200);
    audience.told(update(group, "role_change"), [true, true, false]).await;
    let admins = ann.read(group, "admins").await.ok::<ListAdminsResponse>().admins;
    assert_eq!(admins.iter().map(|admin| admin.user_id).collect::<Vec<_>>(), [bob.id]);
}

#[tokio::test]
async fn the_longest_standing_member_succeeds_and_the_last_one_ends_the_group() {
    let server = TestServer::in_process("");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.group_with("g", &[&cy, &bob]).await;
    let mut audience = Audience::of([&bob, &dee]).await;

    ann.act(group, "leave", ()).await.is(200);
    audience.heard([&[removed(group, &ann), update(group, "role_change")], &[]]).await;
    assert_eq!(bob.roster(group).await, ["bob member", "cy admin"]);
    cy.act_on(group, "remove", cy.id).await.is(200);
    assert_eq!(bob.roster(group).await, ["bob admin"]);

    bob.invite(group, &dee).await;
    let mut audience = Audience::of([&bob, &dee]).await;
    bob.act(group, "leave", ()).await.is(200);
    audience.told(cancelled(group), [false, true]).await;
    assert_eq!(server.json("status")["groups"], 0);
}

#[tokio::test]
async fn an_external_join_needs_membership_and_a_group_info() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let request = || ExternalJoinRequest {
        commit_message: "rejoin".into(),
        mls_group_id: "ab".into(),
        ..Default::default()
    };
    ann.act(99, "external-join", request()).await.is(404);
    ann.act(ann.create_group("bare").await, "external-join", request())
        .await
        .refused(400, "no group info available");

    let group = ann.group_with("g", &[&bob]).await;
    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    cy.act(group, "external-join", request()).await.is(401);
    bob.act(group, "external-join", ()).await.is(200);
    bob.act(group, "external-join", request()).await.is(200);
    audience
        .told(
            Event::IdentityReset(IdentityResetEvent { group_id: group, user_id: bob.id }),
            [true, false, false],
        )
        .await;
    assert_eq!(ann.log(group).await, ["add bob", "rejoin"]);
    assert_eq!(ann.group(group).await.mls_group_id, "ab");
}
