//! When an escrowed commit enters the log. The `mls` tests show why it matters.

use conclave_proto::v1::RemoveMemberRequest;
use conclave_tests::Site;

use crate::events::{Audience, cancelled, new_message, removed, update};

#[tokio::test]
async fn escrowed_commits_precede_whatever_their_inviter_says_next() {
    let site = Site::embed("");
    let [ann, bob, cy, dee] = site.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let invite = ann.invite(group, &cy).await;
    ann.invite(group, &dee).await;
    bob.send(group, "from bob").await;
    assert_eq!(bob.group_info(group).await, "info bob");

    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    ann.send(group, "one").await;
    audience
        .heard([
            &[],
            &[update(group, "commit"), update(group, "commit"), new_message(group, 5, &ann)],
            &[],
        ])
        .await;
    ann.send(group, "two").await;
    cy.answer(invite, "accept").await.is(200);

    assert_eq!(
        bob.log(group).await,
        ["add bob", "from bob", "add cy", "add dee", "one", "two", "add cy"]
    );
    assert_eq!(bob.group_info(group).await, "info dee");
}

#[tokio::test]
async fn accepting_a_later_invite_keeps_the_commits_in_order() {
    let site = Site::embed("");
    let [ann, bob, cy] = site.users(["ann", "bob", "cy"]).await;
    let group = ann.create_group("g").await;
    let (first, second) = (ann.invite(group, &bob).await, ann.invite(group, &cy).await);
    cy.answer(second, "accept").await.is(200);
    bob.answer(first, "accept").await.is(200);
    assert_eq!(ann.log(group).await, ["add bob", "add cy", "add bob"]);
    assert_eq!(ann.group_info(group).await, "info cy");
}

#[tokio::test]
async fn with_nobody_to_tell_nothing_is_forwarded_and_a_newer_group_info_stays() {
    let site = Site::embed("");
    let [ann, bob] = site.users(["ann", "bob"]).await;
    let group = ann.create_group("g").await;
    bob.answer(ann.invite(group, &bob).await, "decline").await.is(200);
    let invite = ann.invite(group, &bob).await;
    ann.commit(group, "rotate", "newer").await.is(200);
    assert_eq!(ann.log(group).await, ["rotate"]);
    bob.answer(invite, "accept").await.is(200);
    assert_eq!(ann.group_info(group).await, "newer");
}

#[tokio::test]
async fn an_invite_that_ends_stores_its_commit_for_members_and_other_invitees() {
    let site = Site::embed("invite_ttl_seconds = 100");
    let [ann, bob, cy, dee] = site.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.create_group("g").await;
    let (to_bob, to_cy) = (ann.invite(group, &bob).await, ann.invite(group, &cy).await);
    cy.answer(to_cy, "decline").await.is(200);
    assert_eq!(ann.log(group).await, ["add bob", "add cy"]);
    bob.answer(to_bob, "accept").await.is(200);

    ann.invite(group, &dee).await;
    let mut audience = Audience::of([&bob]).await;
    ann.act_on(group, "cancel-invite", dee.id).await.is(200);
    audience.told(update(group, "commit"), [true]).await;
    ann.invite(group, &cy).await;
    site.advance(100);
    site.json("cleanup --now");
    assert_eq!(bob.log(group).await[3..], ["add dee", "add cy"]);
}

#[tokio::test]
async fn without_forwarding_only_an_accept_stores_the_commit() {
    let site = Site::embed("forward_escrowed_commits = false");
    let [ann, bob, cy, dee] = site.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let (to_cy, to_dee) = (ann.invite(group, &cy).await, ann.invite(group, &dee).await);
    ann.send(group, "hello").await;
    dee.answer(to_dee, "accept").await.is(200);
    cy.answer(to_cy, "decline").await.is(200);
    assert_eq!(bob.log(group).await, ["add bob", "hello", "add dee"]);
}

#[tokio::test]
async fn anothers_group_info_with_no_commit_does_not_displace_an_escrowed_one() {
    let site = Site::embed("");
    let [ann, bob, cy] = site.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let invite = ann.invite(group, &cy).await;
    bob.commit(group, "", "of the old epoch").await.is(200);
    cy.answer(invite, "accept").await.is(200);
    assert_eq!(bob.group_info(group).await, "info cy");
}

#[tokio::test]
async fn a_commit_that_removes_an_inviter_ends_the_invites_that_it_forks() {
    let site = Site::embed("");
    let [ann, bob, cy] = site.users(["ann", "bob", "cy"]).await;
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
