use conclave_tests::{PASSWORD, Site};

use crate::events::{Audience, removed};

#[tokio::test]
async fn users_are_listed_filtered_and_found_by_name_or_id() {
    let site = Site::spawn("");
    let [ann, _, _] = site.users(["ann", "Joanna", "1"]).await;
    ann.create_group("g").await;
    let _stream = ann.events().await;
    site.json("user suspend Joanna");
    assert_eq!(site.column("user list --search ANN", "username"), ["ann", "Joanna"]);
    assert_eq!(site.column("user list --search %", "username"), [""; 0]);
    assert_eq!(site.column("user list --suspended", "username"), ["Joanna"]);
    assert_eq!(site.column("user list --limit 1", "groups"), [1]);
    for (given, username) in [("2", "Joanna"), ("1", "1"), ("id:1", "ann")] {
        assert_eq!(site.json(&format!("user show {given}"))["username"], username);
    }
    site.ctl("user show ann").says("1, with 1 open stream");
}

#[tokio::test]
async fn suspending_and_logging_out_end_sessions_and_streams_at_once() {
    let site = Site::spawn("");
    site.user("ann").await;
    for command in ["logout", "suspend"] {
        let ann = site.log_in("ann").await;
        let events = ann.events().await;
        site.json(&format!("user {command} ann"));
        ann.get("me").await.is(401);
        assert_eq!(events.until_end().await, []);
    }
    site.try_log_in("ann", PASSWORD).await.refused(403, "suspended");
    site.try_log_in("ann", "wrong horse").await.is(401);
    site.json("user resume ann");
    site.try_log_in("ann", PASSWORD).await.is(200);
}

#[tokio::test]
async fn a_new_password_comes_from_stdin_or_is_generated() {
    let site = Site::spawn("");
    let ann = site.user("ann").await;
    site.ctl("user reset-password ann hunter2hunter2 --yes").exits(2, "unexpected argument");
    site.ctl_with_input("user reset-password ann --yes", "\n").exits(1, "at least 8 characters");
    ann.get("me").await.is(200);

    assert!(
        !site
            .ctl_with_input("user reset-password ann --yes", "new horse \r\n")
            .ok()
            .contains("horse")
    );
    ann.get("me").await.is(401);
    site.try_log_in("ann", "new horse ").await.is(200);
    let generated = site.json("user reset-password ann --generate");
    site.try_log_in("ann", generated["password"].as_str().unwrap()).await.is(200);
}

#[tokio::test]
async fn deleting_a_user_is_as_if_they_had_done_it() {
    let site = Site::spawn("");
    let [ann, bob] = site.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    bob.send(group, "soon gone").await;
    let (mut audience, events) = (Audience::of([&ann]).await, bob.events().await);
    site.ctl("user delete bob --yes").says("Deleted bob.");
    audience.told(removed(group, &bob), [true]).await;
    assert_eq!(events.until_end().await, []);
    assert_eq!(ann.log(group).await, ["add bob"]);
}

#[tokio::test]
async fn low_key_packages_are_those_that_can_run_out() {
    let site = Site::spawn("");
    let [ann, bob, cy, _] = site.users(["ann", "bob", "cy", "dee"]).await;
    ann.upload(&["last"]).await;
    bob.upload(&["1", "2", "3"]).await;
    cy.upload(&["1", "2"]).await;
    assert_eq!(site.column("key-packages", "regular"), [0, 3, 2, 0]);
    assert_eq!(site.column("key-packages", "last_resort"), [1, 0, 0, 0]);
    assert_eq!(site.column("key-packages --low", "username"), ["cy", "dee"]);
}
