//! When an escrowed commit enters the log, and how long it stays. The `mls` tests show why it matters.

use conclave_proto::v1::{ExternalJoinRequest, RemoveMemberRequest};
use conclave_tests::{TestServer, User};

use crate::events::{Audience, cancelled, declined, removed, update};

const NO_FORWARDING: &str = "forward_escrowed_commits = false";

#[tokio::test]
async fn a_commit_enters_the_log_once_when_it_is_escrowed() {
    let server = TestServer::in_process("");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.create_group("g").await;
    let to_bob = ann.invite(group, &bob).await;
    assert_eq!(ann.log(group).await, ["add bob"], "even with nobody to tell");
    bob.answer(to_bob, "accept").await.is(200);

    let mut audience = Audience::of([&ann, &bob]).await;
    let to_cy = ann.invite(group, &cy).await;
    audience.told(update(group, "commit"), [false, true]).await;
    assert_eq!(bob.group_info(group).await, "info cy");
    let to_dee = ann.invite(group, &dee).await;
    audience.told(update(group, "commit"), [false, true]).await;

    dee.answer(to_dee, "decline").await.is(200);
    audience.told(declined(group, &dee), [true, false]).await;
    cy.answer(to_cy, "accept").await.is(200);
    audience.told(update(group, "commit"), [true, true]).await;
    assert_eq!(bob.log(group).await, ["add bob", "add cy", "add dee"]);
    assert!(bob.fetch(group, 0).await.iter().all(|commit| commit.sender_id == ann.id));
    assert_eq!(bob.group_info(group).await, "info dee");
}

#[tokio::test]
async fn commits_that_were_held_back_are_forwarded_at_a_start_or_a_reload() {
    for restart in [true, false] {
        let mut server = TestServer::spawn(NO_FORWARDING);
        let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
        let group = ann.create_group("g").await;
        let invite = ann.invite(group, &bob).await;
        ann.invite(group, &cy).await;
        server.configure("");
        if restart {
            server.restart()
        } else {
            drop(server.json("reload"))
        }
        assert_eq!(ann.log(group).await, ["add bob", "add cy"]);
        bob.answer(invite, "accept").await.is(200);
        assert_eq!(ann.log(group).await.len(), 2);
        assert_eq!(ann.group_info(group).await, "info cy");
    }
}

#[tokio::test]
async fn retention_spares_the_commits_that_an_invitee_needs_for_as_long_as_they_do() {
    for retention in ["0", "1s"] {
        for ending in ["decline", "fetch", "time"] {
            let server = TestServer::in_process(&format!(
                "message_retention = '{retention}'\ninvite_ttl_seconds = 1000"
            ));
            let [ann, bob] = server.users(["ann", "bob"]).await;
            let group = ann.create_group("g").await;
            let left_after = async |seconds| {
                server.advance(seconds);
                server.json("cleanup --now");
                ann.log(group).await
            };
            ann.commit(group, "before", "").await.is(200);
            let invite = ann.invite(group, &bob).await;
            ann.send(group, "chat").await;
            ann.commit(group, "since", "").await.is(200);
            assert_eq!(left_after(600).await, ["add bob", "since"]);

            bob.answer(invite, if ending == "decline" { "decline" } else { "accept" })
                .await
                .is(200);
            if ending != "decline" {
                bob.page(group, "limit=1").await;
                bob.page(group, "after=99").await;
                assert_eq!(left_after(600).await, ["add bob", "since"]);
            }
            if ending == "fetch" {
                bob.log(group).await;
            }
            let left = left_after(if ending == "time" { 400 } else { 0 }).await;
            // Delete-after-fetch itself goes on waiting for a member.
            let unfetched = &["since"][..usize::from((retention, ending) == ("0", "time"))];
            assert_eq!(left, unfetched, "{retention} {ending}");
        }
    }
}

#[tokio::test]
async fn one_cleanup_ends_the_invites_of_one_inviter_in_a_group() {
    let server = TestServer::in_process("invite_ttl_seconds = 100");
    let [ann, bob, cy, dee, eve] = server.users(["ann", "bob", "cy", "dee", "eve"]).await;
    let (group, other) = (ann.group_with("g", &[&bob]).await, bob.create_group("other").await);
    ann.act_on(group, "promote", bob.id).await.is(200);
    for (inviter, group, invitee) in
        [(&ann, group, &cy), (&bob, group, &dee), (&ann, group, &eve), (&bob, other, &cy)]
    {
        inviter.invite(group, invitee).await;
    }
    let mut audience = Audience::of([&ann, &bob]).await;
    server.advance(100);
    assert_eq!(server.json("cleanup --dry-run")["invites"], 3);
    assert_eq!(server.json("cleanup --now")["invites"], 3);
    audience.heard([&[declined(group, &cy), declined(group, &eve)], &[declined(other, &cy)]]).await;
    assert_eq!(server.json("cleanup --now")["invites"], 1);
    audience.heard([&[], &[declined(group, &dee)]]).await;
}

#[tokio::test]
async fn after_a_reset_the_group_info_is_withheld_until_there_is_a_newer_one() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.create_group("g").await;
    let rejoin = async |user: &User, info: &'static str| {
        let request = ExternalJoinRequest {
            commit_message: "rejoin".into(),
            group_info: info.into(),
            ..Default::default()
        };
        user.act(group, "external-join", request).await.is(200);
    };
    ann.commit(group, "found", "first").await.is(200);
    rejoin(&ann, "").await;
    assert_eq!(ann.group_info(group).await, "first", "she is alone");

    let invite = ann.invite(group, &bob).await;
    rejoin(&ann, "").await;
    ann.read(group, "group-info").await.refused(409, "must rotate keys first");
    bob.answer(invite, "accept").await.is(200);
    bob.read(group, "group-info").await.is(409);
    ann.commit(group, "rotate", "rotated").await.is(200);
    assert_eq!(bob.group_info(group).await, "rotated");
    rejoin(&bob, "came with the join").await;
    assert_eq!(ann.group_info(group).await, "came with the join");
}

#[tokio::test]
async fn an_escrowed_group_info_never_replaces_a_newer_one() {
    let server = TestServer::in_process(NO_FORWARDING);
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.create_group("g").await;
    let invite = ann.invite(group, &bob).await;
    ann.commit(group, "rotate", "newer").await.is(200);
    bob.answer(invite, "accept").await.is(200);
    assert_eq!(ann.group_info(group).await, "newer");
}

#[tokio::test]
async fn without_forwarding_only_an_accept_stores_the_commit() {
    let server = TestServer::in_process(NO_FORWARDING);
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let (to_cy, to_dee) = (ann.invite(group, &cy).await, ann.invite(group, &dee).await);
    ann.send(group, "hello").await;
    dee.answer(to_dee, "accept").await.is(200);
    cy.answer(to_cy, "decline").await.is(200);
    assert_eq!(bob.log(group).await, ["add bob", "hello", "add dee"]);
}

#[tokio::test]
async fn anothers_group_info_with_no_commit_does_not_displace_an_escrowed_one() {
    let server = TestServer::in_process(NO_FORWARDING);
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let invite = ann.invite(group, &cy).await;
    bob.commit(group, "", "of the old epoch").await.is(200);
    cy.answer(invite, "accept").await.is(200);
    assert_eq!(bob.group_info(group).await, "info cy");
}

#[tokio::test]
async fn a_commit_that_removes_an_inviter_ends_the_invites_that_it_forks() {
    let server = TestServer::in_process(NO_FORWARDING);
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    for action in ["remove", "ban"] {
        let group = ann.group_with(action, &[&bob]).await;
        ann.act_on(group, "promote", bob.id).await.is(200);
        bob.invite(group, &cy).await;
        let mut audience = Audience::of([&bob, &cy]).await;
        ann.act(
            group,
            action,
            RemoveMemberRequest {
                user_id: bob.id,
                commit_message: "out".into(),
                ..Default::default()
            },
        )
        .await
        .is(200);
        audience.heard([&[removed(group, &bob)], &[cancelled(group)]]).await;
        assert_eq!(ann.log(group).await, ["add bob", "out"]);
        assert_eq!(ann.group_info(group).await, "info bob");
    }
}
