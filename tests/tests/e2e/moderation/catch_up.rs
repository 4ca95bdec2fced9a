use conclave_proto::v1::*;
use conclave_tests::TestServer;
use prost::Message;

use crate::ctl::diagnosis;

#[tokio::test]
async fn the_commit_list_has_commits_only_and_moves_no_watermark() {
    let server = TestServer::in_process("message_retention = '0'");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    for commit in ["one", "two"] {
        ann.send(group, "chat").await;
        ann.commit(group, commit, "").await.is(200);
    }
    for (query, expected) in [("", &[1, 3, 5][..]), ("after=1&limit=1", &[3]), ("after=5", &[])] {
        let page: GetMessagesResponse = bob.read(group, &format!("commits?{query}")).await.ok();
        assert_eq!(
            page.messages.iter().map(|commit| commit.sequence_num).collect::<Vec<_>>(),
            expected
        );
    }
    assert_eq!(server.json("cleanup --now")["messages"], 0);
}

#[tokio::test]
async fn keep_commits_exempts_the_newest_from_either_kind_of_expiry() {
    for retention in ["1min", "0"] {
        let server =
            TestServer::in_process(&format!("message_retention = '{retention}'\nkeep_commits = 2"));
        let ann = server.user("ann").await;
        let group = ann.create_group("g").await;
        for commit in ["one", "two", "three"] {
            ann.commit(group, commit, "").await.is(200);
            ann.send(group, "chat").await;
        }
        server.advance(62);
        assert_eq!(server.json("cleanup --dry-run")["messages"], 4);
        server.json("cleanup --now");
        assert_eq!(ann.log(group).await, ["two", "three"]);
        assert_eq!(diagnosis(&server, "commits"), "ok");
    }
}

#[tokio::test]
async fn the_doctor_suggests_keep_commits_once_anything_expires() {
    let server = TestServer::spawn("");
    let ann = server.user("ann").await;
    assert_eq!(diagnosis(&server, "commits"), "ok");
    ann.set_expiry(ann.create_group("g").await, 60).await.is(200);
    server.ctl("doctor").says("set keep_commits");
    assert_eq!(diagnosis(&TestServer::spawn("message_retention = '7d'"), "commits"), "warning");
}

#[tokio::test]
async fn every_route_that_takes_a_commit_obeys_the_guard_even_after_retention() {
    let server = TestServer::in_process("message_retention = '1min'");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let fresh = ann.create_group("fresh").await;
    ann.act(fresh, "commit?if_last_commit=x", ()).await.is(400);
    ann.act(fresh, "commit?if_last_commit=0", ()).await.is(200);

    let group = ann.group_with("g", &[&bob, &cy]).await;
    let remove =
        |user_id| RemoveMemberRequest { user_id, commit_message: "c".into(), ..Default::default() };
    let escrow = EscrowInviteRequest {
        invitee_id: dee.id,
        commit_message: "c".into(),
        welcome_message: "w".into(),
        group_info: "i".into(),
    };
    // Three of the requests have their commit in field 1.
    let plain =
        LeaveGroupRequest { commit_message: "c".into(), ..Default::default() }.encode_to_vec();
    for (route, body) in [
        ("commit", plain.clone()),
        ("external-join", plain.clone()),
        ("remove", remove(bob.id).encode_to_vec()),
        ("ban", remove(cy.id).encode_to_vec()),
        ("escrow-invite", escrow.encode_to_vec()),
        ("leave", plain),
    ] {
        let newest = ann.group(group).await.last_commit_seq;
        let chat = ann.send(group, "chat").await;
        server.advance(62);
        server.json("cleanup --now");
        let before = server.json("group show g");
        let post = async |seq| {
            ann.call("POST", &format!("groups/{group}/{route}?if_last_commit={seq}"), body.clone())
                .await
        };
        for wrong in [0, newest - 1, chat] {
            post(wrong).await.refused(409, &format!("newest commit is number {newest}"));
        }
        assert_eq!(server.json("group show g"), before);
        post(newest).await.is(200);
    }
}

#[tokio::test]
async fn an_escrowed_commit_shows_in_the_group_list_at_once() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    assert_eq!(bob.group(group).await.last_commit_seq, 1);
    ann.invite(group, &cy).await;
    assert_eq!(bob.group(group).await.last_commit_seq, 2);
}

#[tokio::test]
async fn a_guarded_escrow_wins_against_a_later_commit_from_its_epoch() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let escrow = EscrowInviteRequest {
        invitee_id: cy.id,
        commit_message: "add cy".into(),
        welcome_message: "w".into(),
        group_info: "i".into(),
    };
    ann.act(group, "escrow-invite?if_last_commit=1", escrow).await.is(200);
    bob.act(group, "commit?if_last_commit=1", ()).await.is(409);
    assert_eq!(bob.log(group).await, ["add bob", "add cy"]);
}
