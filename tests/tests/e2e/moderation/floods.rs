use conclave_proto::v1::InviteToGroupRequest;
use conclave_tests::TestServer;

use crate::events::{Audience, cancelled};

#[tokio::test]
async fn messages_and_commits_each_have_a_limit_per_user_across_groups() {
    let server = TestServer::in_process("messages_per_minute = 3");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let (group, other) = (bob.group_with("g", &[&ann]).await, ann.create_group("other").await);
    ann.try_send(99, "a refused message spends nothing").await.is(401);
    ann.send(group, "one").await;
    server.advance(30);
    ann.send(other, "two").await;
    ann.send(group, "three").await;
    let refused = ann.try_send(group, "four").await;
    refused.refused(429, "messages in one minute");
    assert!(refused.headers["retry-after"].to_str().unwrap().parse::<u64>().unwrap() <= 30);
    bob.send(group, "unaffected").await;

    for _ in 0..3 {
        ann.commit(group, "rotate", "").await.is(200);
    }
    ann.commit(group, "rotate", "").await.refused(429, "commits in one minute");
    cy.upload(&["last"]).await;
    ann.act(other, "invite", InviteToGroupRequest { user_ids: vec![cy.id] }).await.is(429);
    ann.try_invite(other, &cy).await.is(429);

    server.advance(30);
    ann.send(group, "four").await;
    server.configure("");
    server.json("reload");
    ann.send(group, "five").await;
}

#[tokio::test]
async fn twenty_invites_an_hour_may_end_unaccepted_however_they_end() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    bob.upload(&["last"]).await;
    ann.group_with("accepted", &[&bob]).await;
    let group = ann.create_group("g").await;
    for number in 0..20 {
        let group = if number % 3 == 0 { ann.create_group("brief").await } else { group };
        let invite = ann.invite(group, &bob).await;
        match number % 3 {
            0 => ann.act(group, "delete", ()).await,
            1 => ann.act_on(group, "cancel-invite", bob.id).await,
            _ => bob.answer(invite, "decline").await,
        }
        .is(200);
    }
    ann.try_invite(group, &bob).await.refused(429, "did not accept");
    ann.act(group, "invite", InviteToGroupRequest { user_ids: vec![bob.id] }).await.is(429);
    ann.invite(group, &cy).await;
    cy.invite(cy.create_group("cys").await, &bob).await;
    server.advance(3600);
    ann.invite(group, &bob).await;
}

#[tokio::test]
async fn suspending_a_user_cancels_the_invites_that_they_sent() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let (hers, his) = (ann.create_group("hers").await, bob.create_group("his").await);
    ann.invite(hers, &bob).await;
    let to_her = bob.invite(his, &ann).await;
    let mut audience = Audience::of([&bob]).await;
    server.json("user suspend ann");
    audience.told(cancelled(hers), [true]).await;
    assert_eq!(server.column("invite list", "id"), [to_her]);
}
