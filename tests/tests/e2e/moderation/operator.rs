use conclave_tests::TestServer;
use serde_json::json;

use super::{request_to_join, set_policy};

#[tokio::test]
async fn the_operator_moderates_above_the_owner_and_is_audited() {
    let server = TestServer::spawn("");
    let [ann, bob, cy, dee] = server.users(["ann", "bob", "cy", "dee"]).await;
    let group = ann.group_with("g", &[&bob, &cy]).await;
    set_policy(&ann, group, "request").await.is(200);
    request_to_join(&dee, "g").await.is(201);

    server.ctl("group owner g bob").ok();
    server.ctl("group mute g cy").ok();
    server.ctl("group ban g ann --yes").ok();
    server.ctl("group pause g").ok();
    ann.read(group, "messages").await.is(401);
    bob.try_send(group, "no").await.refused(403, "paused");
    cy.try_send(group, "no").await.refused(403, "muted");

    let shown = server.json("group show g");
    let state = [
        "/owner",
        "/paused",
        "/join_policy",
        "/members/1/muted",
        "/bans/0/username",
        "/join_requests/0/username",
    ];
    assert_eq!(
        json!(state.map(|path| shown.pointer(path))),
        json!(["bob", true, "request", true, "ann", "dee"])
    );

    for line in
        ["group resume g", "group unmute g cy", "group unban g ann", "group owner g --clear"]
    {
        server.json(line);
    }
    cy.try_send(group, "yes").await.is(200);
    bob.try_invite(group, &ann).await.is(200);
    assert_eq!(server.json("group owner g"), json!({ "owner": null }));
    let actions = ["owner --clear", "unban", "unmute", "resume", "pause", "ban", "mute", "owner"];
    assert_eq!(server.column("audit", "action"), actions.map(|action| format!("group {action}")));
}

#[tokio::test]
async fn a_ban_never_deletes_a_group_by_the_way() {
    let server = TestServer::spawn("");
    server.user("ann").await.create_group("g").await;
    server.ctl("group ban g ann --yes").exits(1, "only member");
}
