use conclave_proto::v1::*;
use conclave_tests::{PASSWORD, TestServer};
use sha2::{Digest, Sha256};

use crate::events::{Audience, cancelled, declined, removed, update};

#[tokio::test]
async fn registration_counts_characters_and_keeps_case() {
    let server = TestServer::in_process("");
    let (longest_name, longest_alias) = ("n".repeat(64), "é".repeat(64));
    for (username, password, alias, status, words) in [
        ("", PASSWORD, "", 400, "must start with a letter or digit"),
        ("_ann", PASSWORD, "", 400, "must start with a letter or digit"),
        ("änn", PASSWORD, "", 400, "only ASCII letters"),
        (&format!("{longest_name}n"), PASSWORD, "", 400, "64 characters"),
        ("ann", "ééééééé", "", 400, "password must be at least 8 characters"),
        ("ann", PASSWORD, &format!("{longest_alias}é"), 400, "alias exceeds maximum length"),
        ("ann", PASSWORD, "a\x7fb", 400, "must not contain ASCII control characters"),
        ("ann", "éééééééé", &longest_alias, 201, ""),
        ("ann", PASSWORD, "", 409, "taken"),
        ("Ann", PASSWORD, "", 201, ""),
        (&longest_name, PASSWORD, "'); DROP TABLE users; --", 201, ""),
    ] {
        let request = RegisterRequest {
            username: username.into(),
            password: password.into(),
            alias: alias.into(),
            ..Default::default()
        };
        let reply = server.post("register", request).await;
        if status == 201 { reply.is(201) } else { reply.refused(status, words) }
    }
}

#[tokio::test]
async fn the_config_controls_who_may_register() {
    let server = TestServer::in_process("registration_enabled = false");
    server.try_register("ann", "").await.is(403);
    server.try_register("ann", "guess").await.is(403);

    let server =
        TestServer::in_process("registration_enabled = false\nregistration_token = 'let-me_in'");
    server.try_register("ann", "").await.is(403);
    server.try_register("ann", "let-me_i").await.is(403);
    server.try_register("ann", "let-me_in").await.is(201);

    TestServer::in_process("registration_token = 'let-me_in'")
        .try_register("ann", "wrong")
        .await
        .is(201);
}

#[tokio::test]
async fn a_wrong_password_and_an_unknown_name_look_alike() {
    let server = TestServer::in_process("");
    server.user("ann").await;
    let (wrong, unknown) =
        (server.try_log_in("ann", "wrong horse").await, server.try_log_in("ANN", PASSWORD).await);
    wrong.is(401);
    assert_eq!((wrong.status, wrong.body), (unknown.status, unknown.body));
}

#[tokio::test]
async fn secrets_are_stored_as_upstream_stores_them() {
    let server = TestServer::spawn("");
    let ann = server.user("ann").await;
    assert_eq!(hex::decode(&ann.token).unwrap().len(), 32);
    let (password, token): (String, Vec<u8>) = server
        .sql()
        .query_row("SELECT password_hash, token_hash FROM users, sessions", [], |row| {
            row.try_into()
        })
        .unwrap();
    assert!(password.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
    assert_eq!(token, Sha256::digest(&ann.token)[..]);
}

#[tokio::test]
async fn a_session_ends_at_logout_or_with_its_lifetime() {
    let server = TestServer::in_process("token_ttl_seconds = 100");
    let (first, second) = (server.user("ann").await, server.log_in("ann").await);
    first.get("me").await.is(200);
    first.post("logout", ()).await.is(204);
    first.get("me").await.is(401);
    second.get("me").await.is(200);
    server.with_header("authorization", &format!("Basic {}", second.token)).get("me").await.is(401);
    server.advance(100);
    second.get("me").await.is(401);
}

#[tokio::test]
async fn users_are_found_by_name_and_id() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    ann.patch("me", UpdateProfileRequest { alias: "Ann Ü".into() }).await.is(200);
    let expected = UserInfoResponse {
        user_id: ann.id,
        username: "ann".into(),
        alias: "Ann Ü".into(),
        ..Default::default()
    };
    assert_eq!(ann.get("me").await.ok::<UserInfoResponse>(), expected);
    assert_eq!(bob.get("users/ann").await.ok::<UserInfoResponse>(), expected);
    assert_eq!(
        bob.get(&format!("users/by-id/{}", ann.id)).await.ok::<UserInfoResponse>(),
        expected
    );
    bob.get("users/Ann").await.is(404);
    bob.get("users/by-id/99").await.is(404);
}

#[tokio::test]
async fn a_new_alias_reaches_co_members_and_its_owner() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    bob.patch("me", UpdateProfileRequest { alias: "a\nb".into() }).await.is(400);
    bob.patch("me", UpdateProfileRequest { alias: "Bob".into() }).await.is(200);
    audience.told(update(group, "member_profile"), [true, true, false]).await;
    bob.patch("me", ()).await.is(200);
    assert_eq!(ann.group(group).await.members[1].alias, "");
}

#[tokio::test]
async fn a_password_change_without_the_current_password_keeps_sessions() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    ann.post(
        "change-password",
        ChangePasswordRequest { new_password: "short".into(), ..Default::default() },
    )
    .await
    .is(400);
    ann.call("POST", "change-password", &b"\x12\x09new horse"[..]).await.is(200);
    ann.get("me").await.is(200);
    server.try_log_in("ann", PASSWORD).await.is(401);
    server.try_log_in("ann", "new horse").await.is(200);
}

#[tokio::test]
async fn a_deleted_account_leaves_only_its_commits() {
    let server = TestServer::in_process("");
    let [bob, cy, ann] = server.users(["bob", "cy", "ann"]).await;
    let (own, left, other) = (
        ann.group_with("own", &[&bob]).await,
        bob.group_with("left", &[&ann]).await,
        bob.create_group("other").await,
    );
    ann.send(own, "hello").await;
    ann.send(left, "goodbye").await;
    ann.act(left, "leave", ()).await.is(200);
    ann.invite(own, &cy).await;
    bob.invite(other, &ann).await;
    ann.upload(&["last"]).await;
    let (stream, mut audience) = (ann.events().await, Audience::of([&bob, &cy]).await);

    ann.post("delete-account", DeleteAccountRequest { password: "wrong horse".into() })
        .await
        .is(401);
    ann.post("delete-account", DeleteAccountRequest { password: PASSWORD.into() }).await.is(200);

    let for_bob = [declined(other, &ann), removed(own, &ann), update(own, "role_change")];
    audience.heard([&for_bob, &[cancelled(own)]]).await;
    assert_eq!(stream.until_end().await, []);
    ann.get("me").await.is(401);
    bob.claim(&ann).await.is(404);
    assert_eq!(bob.log(own).await, ["add bob", "add cy"]);
    assert_eq!(bob.log(left).await, ["add ann"]);
    assert_eq!(bob.roster(own).await, ["bob admin"]);
    assert_eq!(cy.invites().await, []);
    assert!(server.user("ann").await.id > ann.id, "a user id is an MLS identity");
}
