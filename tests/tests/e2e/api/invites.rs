use conclave_proto::v1::*;
use conclave_tests::{TestServer, key_package};

use crate::WEEK;
use crate::events::{Audience, Event, cancelled, declined, update};

#[tokio::test]
async fn claiming_for_an_invite_is_all_or_nothing() {
    let server = TestServer::in_process("");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.group_with("g", &[&dee]).await;
    bob.upload(&["first", "second"]).await;
    let claim = async |user_ids: &[i64]| {
        ann.act(group, "invite", InviteToGroupRequest { user_ids: user_ids.into() }).await
    };
    claim(&[]).await.is(400);
    claim(&(1..=257).collect::<Vec<_>>()).await.is(400);
    claim(&[bob.id, 99]).await.refused(404, "user not found");
    claim(&[bob.id, dee.id]).await.is(409);
    // More failures than the rate limit allows claims: they spend none of it.
    for _ in 0..11 {
        claim(&[bob.id, cy.id]).await.refused(404, "key package");
    }
    let claimed: InviteToGroupResponse = claim(&[ann.id, bob.id, bob.id]).await.ok();
    assert_eq!(claimed.member_key_packages, [(bob.id, key_package("first"))].into());
}

#[tokio::test]
async fn an_escrow_needs_every_part_and_an_outsider() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.create_group("g").await;
    for (invitee_id, [commit, welcome, info], status, words) in [
        (0, ["c", "w", "i"], 400, "invitee_id is required"),
        (bob.id, ["", "w", "i"], 400, "commit_message is required"),
        (bob.id, ["c", "", "i"], 400, "welcome_message is required"),
        (bob.id, ["c", "w", ""], 400, "group_info is required"),
        (99, ["c", "w", "i"], 404, "not found"),
        (ann.id, ["c", "w", "i"], 409, "already a member"),
    ] {
        let request = EscrowInviteRequest {
            invitee_id,
            commit_message: commit.into(),
            welcome_message: welcome.into(),
            group_info: info.into(),
        };
        ann.act(group, "escrow-invite", request).await.refused(status, words);
    }
    ann.invite(group, &bob).await;
    ann.try_invite(group, &bob).await.refused(409, "already pending");
}

#[tokio::test]
async fn accepting_releases_the_welcome_and_stores_the_commit() {
    let server = TestServer::in_process("");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let group_id = ann.group_with("g", &[&cy]).await;
    ann.patch(
        &format!("groups/{group_id}"),
        UpdateGroupRequest { alias: "G".into(), ..Default::default() },
    )
    .await
    .is(200);
    let mut audience = Audience::of([&ann, &bob, &cy, &dee]).await;

    let invite_id = ann.invite(group_id, &bob).await;
    let received = InviteReceivedEvent {
        invite_id,
        group_id,
        group_name: "g".into(),
        group_alias: "G".into(),
        inviter_id: ann.id,
    };
    audience
        .heard([&[], &[Event::InviteReceived(received)], &[update(group_id, "commit")], &[]])
        .await;
    let listed =
        ann.read(group_id, "invites").await.ok::<ListGroupPendingInvitesResponse>().invites;
    let (group_name, group_alias, inviter_username) = ("g".into(), "G".into(), "ann".into());
    let created_at = listed[0].created_at;
    assert_eq!(
        listed,
        [PendingInvite {
            invite_id,
            group_id,
            group_name,
            group_alias,
            inviter_username,
            created_at,
            invitee_id: bob.id,
            inviter_id: ann.id
        }]
    );
    assert_eq!((bob.invites().await, bob.welcomes().await), (listed, vec![]));

    dee.answer(invite_id, "accept").await.is(401);
    ann.answer(invite_id, "decline").await.is(401);
    bob.answer(invite_id, "accept").await.is(200);
    bob.answer(invite_id, "accept").await.is(404);
    let commit = [update(group_id, "commit")];
    audience
        .heard([
            &commit,
            &[Event::Welcome(WelcomeEvent { group_id, group_alias: "G".into() })],
            &commit,
            &[],
        ])
        .await;
    let stored = bob.fetch(group_id, 1).await.remove(0);
    assert_eq!((stored.sender_id, stored.mls_message), (ann.id, "add bob".into()));
    assert_eq!(bob.roster(group_id).await, ["ann admin", "bob member", "cy member"]);

    let welcome = bob.welcomes().await.remove(0);
    assert_eq!(
        (welcome.group_id, &*welcome.group_alias, welcome.welcome_message),
        (group_id, "G", "welcome bob".into())
    );
    let path = format!("welcomes/{}/accept", welcome.welcome_id);
    dee.post(&path, ()).await.is(404);
    bob.post(&path, ()).await.is(204);
    bob.post(&path, ()).await.is(404);

    assert!(ann.invite(group_id, &dee).await > invite_id);
    dee.answer(invite_id + 1, "accept").await.is(200);
    assert!(dee.welcomes().await[0].welcome_id > welcome.welcome_id);
}

#[tokio::test]
async fn declining_and_cancelling_tell_the_inviter_and_release_nothing() {
    let server = TestServer::in_process("forward_escrowed_commits = false");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&cy]).await;
    ann.act_on(group, "promote", cy.id).await.is(200);

    let invite = ann.invite(group, &bob).await;
    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    bob.answer(invite, "decline").await.is(200);
    bob.answer(invite, "decline").await.is(404);
    audience.told(declined(group, &bob), [true, false, false]).await;

    ann.invite(group, &bob).await;
    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    cy.act_on(group, "cancel-invite", bob.id).await.is(200);
    cy.act_on(group, "cancel-invite", bob.id).await.is(404);
    audience.heard([&[declined(group, &bob)], &[cancelled(group)], &[]]).await;
    assert_eq!((bob.welcomes().await, bob.groups().await), (vec![], vec![]));
}

#[tokio::test]
async fn an_expired_invite_is_gone_before_cleanup_and_announced_by_it() {
    let server = TestServer::in_process("token_ttl_seconds = 9999999");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.create_group("g").await;
    let invite = ann.invite(group, &bob).await;
    ann.invite(group, &cy).await;
    server.advance(WEEK);

    assert_eq!(bob.invites().await, []);
    assert_eq!(
        ann.read(group, "invites").await.ok::<ListGroupPendingInvitesResponse>().invites,
        []
    );
    bob.answer(invite, "accept").await.is(404);
    bob.answer(invite, "decline").await.is(404);
    ann.act_on(group, "cancel-invite", bob.id).await.is(404);
    ann.try_invite(group, &cy).await.is(200);

    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    assert_eq!(server.json("cleanup --now")["invites"], 1);
    audience.heard([&[declined(group, &bob)], &[cancelled(group)], &[]]).await;
}
