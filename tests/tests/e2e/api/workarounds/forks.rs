//! Commits from a past epoch, who is cut off by them, and resets.

use bytes::Bytes;
use conclave_tests::{TestServer, User};
use serde_json::Value;

use super::{listen, named, numbers, room};

fn cut_off(server: &TestServer) -> Vec<Value> {
    let group = server.json("group show g");
    let members = group["members"].as_array().unwrap().iter();
    members
        .filter(|member| member["cut_off_at"].is_i64())
        .map(|member| member["username"].clone())
        .collect()
}

/// The remedy of `doctor`'s finding, if it has one.
fn remedy(server: &TestServer) -> Option<String> {
    let report: Value = serde_json::from_str(&server.ctl("--json doctor --quick").stdout).unwrap();
    let findings = report.get("findings").unwrap_or(&report).as_array().unwrap();
    let finding = findings.iter().find(|finding| finding["check"] == "cut off").unwrap();
    finding["remedy"].as_str().map(str::to_owned)
}

async fn rejoin(user: &User, group: i64) {
    user.group_info(group).await;
    // The first field of its request is the commit.
    user.act(group, "external-join", Bytes::from("rejoin")).await.is(200);
}

#[tokio::test]
async fn the_loser_of_a_race_is_cut_off_until_they_rejoin_and_the_operator_sees_it() {
    let mut server = TestServer::spawn("");
    let (group, [ann, bob, _]) = room(&server).await;
    ann.commit(group, "first", "good").await.is(200);
    bob.commit(group, "second", "forked").await.refused(409, "type /rotate, and then type /reset");
    assert_eq!(ann.group_info(group).await, "good");

    server.restart();
    assert_eq!(cut_off(&server), ["bob"]);
    assert!(server.json("user show bob")["memberships"][0]["cut_off_at"].is_i64());
    server.ctl("group show g").says("Cut off");
    server.ctl("user show bob").says("cut off since");
    assert_eq!(remedy(&server).unwrap(), "ann types /rotate in #g; then bob types /reset");

    numbers(&bob, group, 2).await;
    bob.commit(group, "again", "forked").await.is(200);
    assert_eq!(server.json("group show g")["group_info_stale"], true);
    bob.post("reset-account", ()).await.refused(409, "#g now: another member must type /rotate");
    ann.commit(group, "rotate", "better").await.is(200);
    assert_eq!(bob.group_info(group).await, "better");
    rejoin(&bob, group).await;
    assert_eq!((cut_off(&server), remedy(&server)), (vec![], None));
}

#[tokio::test]
async fn any_refused_commit_cuts_off_and_none_logs_out() {
    let server = TestServer::in_process("");
    let (group, [ann, bob, cy]) = room(&server).await;
    bob.act_on(group, "remove", cy.id).await.refused(403, "not an admin of this group");
    named(&server, &bob).act_on(group, "remove", cy.id).await.is(401);
    bob.read(group + 1, "messages").await.refused(403, "not a member of this group");
    ann.act_on(group, "mute", cy.id).await.is(200);
    cy.commit(group, "rotate", "info").await.refused(403, "cut off");
    assert_eq!(cut_off(&server), ["bob", "cy"]);
    assert_eq!(
        remedy(&server).unwrap(),
        "ann types /rotate in #g; then bob types /reset; then run `conclavectl group unmute g cy`; \
         then ann types /rotate in #g; then cy types /reset"
    );
    bob.post("logout", ()).await.is(204);
    bob.read(group, "messages").await.is(401);
}

#[tokio::test]
async fn a_member_is_not_asked_to_help_while_they_are_suspended() {
    let server = TestServer::in_process("");
    let (group, [_, bob, cy]) = room(&server).await;
    bob.act_on(group, "remove", cy.id).await.is(403);
    server.json("user suspend ann --for 1h");
    assert_eq!(remedy(&server).unwrap(), "cy types /rotate in #g; then bob types /reset");
    server.advance(3600);
    assert_eq!(remedy(&server).unwrap(), "ann types /rotate in #g; then bob types /reset");
}

#[tokio::test]
async fn a_client_with_a_name_or_a_guard_is_judged_by_that_alone() {
    let server = TestServer::in_process("");
    let (group, [ann, bob, cy]) = room(&server).await;
    ann.commit(group, "first", "one").await.is(200);
    named(&server, &bob).commit(group, "second", "two").await.is(200);
    let commit = Bytes::from("third");
    cy.act(group, "commit?if_last_commit=3", commit.clone()).await.is(409);
    cy.act(group, "commit?if_last_commit=4", commit).await.is(200);
    assert_eq!(cut_off(&server), [""; 0]);
}

#[tokio::test]
async fn a_crash_never_gets_a_healthy_member_refused() {
    let mut server = TestServer::spawn("");
    let (group, [ann, bob, _]) = room(&server).await;
    ann.commit(group, "first", "one").await.is(200);
    assert_eq!(numbers(&bob, group, 2).await, [3]);
    server.kill();
    server.start();
    bob.commit(group, "second", "two").await.is(200);
    assert_eq!(ann.group_info(group).await, "two");
}

#[tokio::test]
async fn in_doubt_a_commit_is_taken_without_its_group_info() {
    let server = TestServer::spawn("client_workarounds = false");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    ann.commit(group, "untracked", "one").await.is(200);
    server.configure("");
    server.ctl("reload").ok();
    listen(&server, &bob).await;
    bob.commit(group, "perhaps a fork", "two").await.is(200);
    ann.read(group, "group-info").await.is(409);
    assert_eq!(cut_off(&server), [""; 0]);
}

#[tokio::test]
async fn a_reset_that_could_not_rejoin_is_refused_unless_it_is_repeated_soon() {
    let server = TestServer::in_process("");
    let (group, [ann, bob, cy]) = room(&server).await;
    bob.post("reset-account", ()).await.is(200);
    ann.act_on(group, "mute", bob.id).await.is(200);
    bob.post("reset-account", ()).await.refused(409, "you are muted");
    server.advance(601);
    bob.post("reset-account", ()).await.refused(409, "you are muted");
    bob.post("reset-account", ()).await.is(200);

    cy.group_info(group).await;
    ann.commit(group, "meanwhile", "newer").await.is(200);
    cy.act(group, "external-join", Bytes::from("rejoin")).await.refused(409, "meanwhile");
    rejoin(&cy, group).await;
}

#[tokio::test]
async fn a_commit_without_a_group_info_makes_the_stored_one_stale_by_every_route() {
    let server = TestServer::in_process("");
    let [ann, bob, cy, dee, eve] = server.users(["ann", "bob", "cy", "dee", "eve"]).await;
    let group = ann.group_with("g", &[&bob, &cy, &dee]).await;
    ann.act(group, "join-policy", "open".to_owned()).await.is(200);
    let removal = |user: &User| {
        let request = conclave_proto::v1::RemoveMemberRequest {
            user_id: user.id,
            commit_message: "out".into(),
            ..Default::default()
        };
        Bytes::from(prost::Message::encode_to_vec(&request))
    };
    let bare = Bytes::from(prost::Message::encode_to_vec(&Bytes::from("commit")));
    for (user, route, body) in [
        (&ann, "commit", bare.clone()),
        (&bob, "external-join", bare.clone()),
        (&ann, "remove", removal(&cy)),
        (&ann, "ban", removal(&dee)),
        (&bob, "leave", bare),
    ] {
        user.call("POST", &format!("groups/{group}/{route}"), body).await.is(200);
        eve.read(group, "group-info").await.refused(409, "rotate keys");
        let join = conclave_proto::v1::ExternalJoinRequest {
            commit_message: "join".into(),
            group_info: "info".into(),
            ..Default::default()
        };
        let last = ann.group(group).await.last_commit_seq;
        eve.act(group, &format!("external-join?if_last_commit={last}"), join).await.is(409);
        ann.commit(group, "rotate", route).await.is(200);
        assert_eq!(eve.group_info(group).await, route);
    }
}

#[tokio::test]
async fn a_commit_that_expires_unread_or_meets_an_expired_session_cuts_off() {
    let server = TestServer::in_process("token_ttl_seconds = 3000");
    let (group, [ann, _, cy]) = room(&server).await;
    ann.set_expiry(group, 60).await.is(200);
    ann.commit(group, "rotate", "info").await.is(200);
    assert_eq!(numbers(&cy, group, 2).await, [3]);
    server.advance(120);
    server.ctl("cleanup --now").ok();
    assert_eq!(cut_off(&server), ["bob"]);

    server.advance(2900);
    cy.commit(group, "rotate", "info").await.is(401);
    assert_eq!(cut_off(&server), ["bob", "cy"]);
}

#[tokio::test]
async fn after_a_restore_no_commit_is_refused_for_what_was_fetched_since_the_backup() {
    let mut server = TestServer::spawn("");
    let (group, [ann, ..]) = room(&server).await;
    ann.commit(group, "first", "one").await.is(200);
    let backup = server.json("backup create")["path"].as_str().unwrap().to_owned();
    server.stop();
    server.json(&format!("backup restore {backup}"));
    server.start();
    let bob = server.log_in("bob").await;
    listen(&server, &bob).await;
    bob.commit(group, "second", "two").await.is(200);
    assert_eq!(cut_off(&server), [""; 0]);
}
