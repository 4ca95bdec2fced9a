//! Real MLS clients against the real binary, over TLS and HTTP/2.

use conclave_tests::TestServer;
use conclave_tests::mls::{MlsUser, UNREADABLE};

/// Ann's group, which Bob has joined, and Cy, who hasn't.
pub(crate) async fn two_members_and_an_outsider(
    server: &TestServer,
) -> (i64, MlsUser, MlsUser, MlsUser) {
    let (mut ann, mut bob) =
        (MlsUser::register(server, "ann").await, MlsUser::register(server, "bob").await);
    let room = ann.create_room("room").await;
    ann.invite(room, &bob).await;
    bob.accept().await;
    (room, ann, bob, MlsUser::register(server, "cy").await)
}

pub(crate) async fn three_members(server: &TestServer) -> (i64, MlsUser, MlsUser, MlsUser) {
    let (room, mut ann, mut bob, mut cy) = two_members_and_an_outsider(server).await;
    ann.invite(room, &cy).await;
    cy.accept().await;
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    (room, ann, bob, cy)
}

/// Everyone catches up into one epoch; then each speaks, and all the others decrypt it.
pub(crate) async fn all_chat<const N: usize>(room: i64, mut people: [&mut MlsUser; N]) {
    for person in &mut people {
        assert_eq!(person.read(room).await, [""; 0], "{} had unread messages", person.name);
    }
    for speaker in 0..N {
        assert_eq!(people[speaker].epoch_authenticator(room), people[0].epoch_authenticator(room));
        let text = format!("this is {}", people[speaker].name);
        people[speaker].say(room, &text).await;
        for listener in (0..N).filter(|listener| *listener != speaker) {
            assert_eq!(people[listener].read(room).await, [text.as_str()]);
        }
    }
}

#[tokio::test]
async fn three_people_chat_through_key_rotations_and_the_server_sees_no_text() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, mut cy) = three_members(&server).await;
    let before = ann.epoch_authenticator(room);
    bob.rotate(room).await;
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    assert_ne!(ann.epoch_authenticator(room), before);
    assert!(!ann.log(room).await.concat().contains("this is"));
}

#[tokio::test]
async fn a_removed_member_cannot_decrypt_what_follows() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, mut cy) = three_members(&server).await;
    let (seen, removal) = (ann.fetch(room, 0).await.len() as u64, ann.commit_removal(room, &cy));
    ann.act(room, "remove", removal).await.is(200);
    all_chat(room, [&mut ann, &mut bob]).await;

    cy.get(&format!("groups/{room}/messages")).await.is(401);
    // Not even with the ciphertext in hand.
    assert_eq!(cy.process(room, &ann.fetch(room, seen).await), [UNREADABLE; 2]);
}

#[tokio::test]
async fn chat_goes_on_after_a_member_leaves() {
    let server = TestServer::spawn_tls("", 90);
    let (room, ann, mut bob, mut cy) = three_members(&server).await;
    // MLS lets nobody commit their own removal, so a member who stays does it.
    ann.act(room, "leave", ()).await.is(200);
    let removal = bob.commit_removal(room, &ann);
    bob.commit(room, removal.commit_message, removal.group_info).await.is(200);
    all_chat(room, [&mut bob, &mut cy]).await;
}

#[tokio::test]
async fn a_reset_account_rejoins_by_an_external_commit() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, bob, mut cy) = three_members(&server).await;
    let old_fingerprint = bob.fingerprint().to_owned();
    let mut bob = bob.reset().await;
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
    assert_ne!(bob.fingerprint(), old_fingerprint);
    assert_eq!(ann.group(room).await.members[1].signing_key_fingerprint, bob.fingerprint());
}

#[tokio::test]
async fn a_conversation_survives_a_restart() {
    let mut server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, mut cy) = two_members_and_an_outsider(&server).await;
    ann.invite(room, &cy).await;
    ann.say(room, "before").await;
    server.restart();
    cy.accept().await;
    assert_eq!([bob.read(room).await, cy.read(room).await], [["before"]; 2]);
    all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
}

#[tokio::test]
async fn chat_goes_on_while_an_invite_is_pending() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, cy) = two_members_and_an_outsider(&server).await;
    ann.invite(room, &cy).await;
    ann.say(room, "in the new epoch").await;
    assert_eq!(bob.read(room).await, ["in the new epoch"]);
    all_chat(room, [&mut ann, &mut bob]).await;
}

#[tokio::test]
async fn without_forwarding_a_pending_invite_makes_its_inviter_unreadable() {
    let server = TestServer::spawn_tls("forward_escrowed_commits = false", 90);
    let (room, mut ann, mut bob, cy) = two_members_and_an_outsider(&server).await;
    ann.invite(room, &cy).await;
    ann.say(room, "in the new epoch").await;
    assert_eq!(bob.read(room).await, [UNREADABLE]);
}

#[tokio::test]
async fn chat_goes_on_after_an_invite_is_declined_cancelled_or_expired() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, _) = two_members_and_an_outsider(&server).await;
    for ending in ["declined", "cancelled", "expired"] {
        let guest = MlsUser::register(&server, ending).await;
        ann.invite(room, &guest).await;
        match ending {
            "declined" => guest.answer(guest.invites().await[0].invite_id, "decline").await.is(200),
            "cancelled" => ann.act_on(room, "cancel-invite", guest.id).await.is(200),
            _ => {
                server.sql().execute("UPDATE invites SET created_at = 1", []).unwrap();
                assert_eq!(server.json("cleanup --now")["invites"], 1);
            }
        }
        // What the released clients do on hearing of it.
        ann.rotate(room).await;
        all_chat(room, [&mut ann, &mut bob]).await;
    }
}

#[tokio::test]
async fn two_invites_can_be_answered_in_either_order() {
    let server = TestServer::spawn_tls("", 90);
    let (_, mut ann, mut bob, mut cy) = two_members_and_an_outsider(&server).await;
    for (name, reversed, cy_accepts) in
        [("a", false, true), ("b", true, true), ("c", false, false), ("d", true, false)]
    {
        let room = ann.create_room(name).await;
        ann.invite(room, &bob).await;
        ann.invite(room, &cy).await;
        for bobs_turn in [!reversed, reversed] {
            match (bobs_turn, cy_accepts) {
                (true, _) => bob.accept().await,
                (false, true) => cy.accept().await,
                (false, false) => {
                    cy.answer(cy.invites().await[0].invite_id, "decline").await.is(200)
                }
            }
        }
        if cy_accepts {
            all_chat(room, [&mut ann, &mut bob, &mut cy]).await;
        } else {
            all_chat(room, [&mut ann, &mut bob]).await;
        }
    }
}

#[tokio::test]
async fn an_inviter_can_reset_while_their_invite_is_pending() {
    let server = TestServer::spawn_tls("", 90);
    let (room, mut ann, mut bob, cy) = two_members_and_an_outsider(&server).await;
    ann.invite(room, &cy).await;
    all_chat(room, [&mut ann.reset().await, &mut bob]).await;
}
