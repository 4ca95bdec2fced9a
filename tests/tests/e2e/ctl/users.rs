use conclave_tests::{PASSWORD, TestServer};

use crate::events::{Audience, removed};

#[tokio::test]
async fn users_are_listed_filtered_and_found_by_name_or_id() {
    let server = TestServer::spawn("");
    let [ann, _, _] = server.users(["ann", "Joanna", "1"]).await;
    ann.create_group("g").await;
    let _stream = ann.events().await;
    server.json("user suspend Joanna");
    assert_eq!(server.column("user list --search ANN", "username"), ["ann", "Joanna"]);
    assert_eq!(server.column("user list --search %", "username"), [""; 0]);
    assert_eq!(server.column("user list --suspended", "username"), ["Joanna"]);
    assert_eq!(server.column("user list --limit 1", "groups"), [1]);
    for (given, username) in [("2", "Joanna"), ("1", "1"), ("id:1", "ann")] {
        assert_eq!(server.json(&format!("user show {given}"))["username"], username);
    }
    server.ctl("user show ann").says("1, with 1 open stream");
}

#[tokio::test]
async fn suspending_and_logging_out_end_sessions_and_streams_at_once() {
    let server = TestServer::spawn("");
    server.user("ann").await;
    for command in ["logout", "suspend"] {
        let ann = server.log_in("ann").await;
        let events = ann.events().await;
        server.json(&format!("user {command} ann"));
        ann.get("me").await.is(401);
        assert_eq!(events.until_end().await, []);
    }
    server.try_log_in("ann", PASSWORD).await.refused(403, "suspended");
    server.try_log_in("ann", "wrong horse").await.is(401);
    server.json("user resume ann");
    server.try_log_in("ann", PASSWORD).await.is(200);
}

#[tokio::test]
async fn a_new_password_comes_from_stdin_or_is_generated() {
    let server = TestServer::spawn("");
    let ann = server.user("ann").await;
    server.ctl("user reset-password ann hunter2hunter2 --yes").exits(2, "unexpected argument");
    server.ctl_with_input("user reset-password ann --yes", "\n").exits(1, "at least 8 characters");
    ann.get("me").await.is(200);

    assert!(
        !server
            .ctl_with_input("user reset-password ann --yes", "new horse \r\n")
            .ok()
            .contains("horse")
    );
    ann.get("me").await.is(401);
    server.try_log_in("ann", "new horse ").await.is(200);
    let generated = server.json("user reset-password ann --generate");
    server.try_log_in("ann", generated["password"].as_str().unwrap()).await.is(200);
}

#[tokio::test]
async fn deleting_a_user_is_as_if_they_had_done_it() {
    let server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    bob.send(group, "soon gone").await;
    let (mut audience, events) = (Audience::of([&ann]).await, bob.events().await);
    server.ctl("user delete bob --yes").ok();
    audience.told(removed(group, &bob), [true]).await;
    assert_eq!(events.until_end().await, []);
    assert_eq!(ann.log(group).await, ["add bob"]);
}

#[tokio::test]
async fn low_key_packages_are_those_that_can_run_out() {
    let server = TestServer::spawn("");
    let [ann, bob, cy, _] = server.users(["ann", "bob", "cy", "dee"]).await;
    ann.upload(&["last"]).await;
    bob.upload(&["1", "2", "3"]).await;
    cy.upload(&["1", "2"]).await;
    assert_eq!(server.column("key-packages", "regular"), [0, 3, 2, 0]);
    assert_eq!(server.column("key-packages", "last_resort"), [1, 0, 0, 0]);
    assert_eq!(server.column("key-packages --low", "username"), ["cy", "dee"]);
}

#[tokio::test]
async fn a_password_works_however_a_keyboard_composes_its_accents() {
    let server = TestServer::spawn("");
    server.user("ann").await;
    let (composed, decomposed) = ("caf\u{e9} au lait", "cafe\u{301} au lait");
    for set in [composed, decomposed] {
        server.ctl_with_input("user reset-password ann --yes", set).ok();
        for (typed, status) in [(composed, 200), (decomposed, 200), ("cafe au lait", 401)] {
            server.try_log_in("ann", typed).await.is(status);
        }
    }
}

#[tokio::test]
async fn a_value_that_begins_with_a_dash_gets_a_tip_that_works() {
    let server = TestServer::spawn("");
    server.user("ann").await;
    server.ctl("user suspend ann --reason -spam").exits(2, "write --reason=VALUE");
    server.ctl("token create --label -x").exits(2, "write --label=VALUE");
    assert!(!server.ctl("user suspend ann --json -spam").stderr.contains("=VALUE"));
    server.json("user suspend ann --reason=-spam");
    server.try_log_in("ann", PASSWORD).await.refused(403, "-spam");
}
