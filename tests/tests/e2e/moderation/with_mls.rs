//! Real MLS clients against the real binary.

use conclave_proto::v1::{GetMessagesResponse, UploadCommitRequest};
use conclave_tests::TestServer;
use conclave_tests::mls::{MlsUser, UNREADABLE};

use super::{request_to_join, set_policy};
use crate::mls::{all_chat, three_members, two_members_and_an_outsider};

#[tokio::test]
async fn a_member_who_was_away_past_the_expiry_catches_up_if_commits_are_kept() {
    for (keep, expected) in [(10, "welcome back"), (0, UNREADABLE)] {
        let server =
            TestServer::spawn_tls(&format!("message_retention = '1h'\nkeep_commits = {keep}"), 90);
        let (room, mut ann, mut bob, mut cy) = three_members(&server).await;
        for _ in 0..3 {
            ann.say(room, "missed").await;
            ann.rotate(room).await;
        }
        server.sql().execute("UPDATE messages SET created_at = 1", []).unwrap();
        server.json("cleanup --now");
        ann.say(room, "welcome back").await;

        // Bob asks for the commits; Cy knows only v0.1, and finds them among the messages.
        let commits: GetMessagesResponse = bob.get(&format!("groups/{room}/commits")).await.ok();
        bob.process(room, &commits.messages);
        assert_eq!([bob.read(room).await, cy.read(room).await], [[expected]; 2]);
    }
}

#[tokio::test]
async fn of_two_racing_commits_one_is_refused_and_retried_and_the_group_stays_one() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, mut cy) = three_members(&server).await;
    let post = async |person: &MlsUser, request: UploadCommitRequest, follows| {
        person.act(room, &format!("commit?if_last_commit={follows}"), request).await.status
    };
    for _ in 0..5 {
        let follows = cy.group(room).await.last_commit_seq;
        let (anns, bobs) = (ann.propose_rotation(room), bob.propose_rotation(room));
        let (anns, bobs) = tokio::join!(post(&ann, anns, follows), post(&bob, bobs, follows));
        assert_eq!((anns.min(bobs), anns.max(bobs)), (200, 409));
        ann.finish_commit(room, anns == 200);
        bob.finish_commit(room, bobs == 200);

        let loser = if anns == 200 { &mut bob } else { &mut ann };
        let follows = loser.group(room).await.last_commit_seq;
        loser.read(room).await;
        let retry = loser.propose_rotation(room);
        assert_eq!(post(loser, retry, follows).await, 200);
        loser.finish_commit(room, true);
        all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    }
}

#[tokio::test]
async fn a_request_to_join_leads_to_a_chat() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, mut cy) = two_members_and_an_outsider(&server).await;
    set_policy(&ann, room, "request").await.is(200);
    request_to_join(&cy, "room").await.is(201);
    ann.invite(room, &cy).await;
    cy.accept().await;
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
}

/// Bob's client never calls a new route or reads a new field.
#[tokio::test]
async fn a_client_that_knows_only_v0_1_carries_on_in_a_group_that_uses_everything() {
    let server = TestServer::spawn_tls("keep_commits = 10", 90);
    let (room, mut ann, mut bob, mut cy) = three_members(&server).await;
    let mut dee = MlsUser::register(&server, "dee").await;
    ann.act_on(room, "owner", ann.id).await.is(200);
    set_policy(&ann, room, "request").await.is(200);
    request_to_join(&dee, "room").await.is(201);
    ann.invite(room, &dee).await;
    dee.accept().await;
    all_chat(room, [&mut ann, &mut bob, &mut cy, &mut dee]).await;

    let spam = cy.say(room, "spam").await;
    ann.act(room, &format!("messages/{spam}/delete"), ()).await.is(200);
    let removal = ann.commit_removal(room, &cy);
    ann.act(
        room,
        &format!("ban?if_last_commit={}", ann.group(room).await.last_commit_seq),
        removal,
    )
    .await
    .is(200);
    for (start, end) in [("mute", "unmute"), ("pause", "resume")] {
        ann.act_on(room, start, bob.id).await.is(200);
        // A 401 would log him out.
        bob.try_send(room, "refused").await.is(403);
        ann.act_on(room, end, bob.id).await.is(200);
    }
    all_chat(room, [&mut ann, &mut bob, &mut dee]).await;

    // After the operator's ban, he removes the leaf with the only route that he knows.
    ann.act_on(room, "promote", bob.id).await.is(200);
    server.json("group ban room dee");
    let removal = bob.commit_removal(room, &dee);
    bob.act(room, "remove", removal).await.is(200);
    all_chat(room, [&mut ann, &mut bob]).await;
}
