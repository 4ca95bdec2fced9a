//! The workarounds one by one, with no MLS. The `released` tests show why they matter.

use conclave_proto::v1::GroupUpdateEvent;
use conclave_tests::{Events, Frame, TestServer, User};
use http_body_util::BodyExt;
use prost::Message;

use crate::events::{Audience, Event, new_message, removed, update};

/// The same session, with a released client's headers.
fn released(server: &TestServer, user: &User) -> User {
    server.with_header("accept", "text/event-stream").as_user(user.id, &user.name, &user.token)
}

/// The same session, from a client that gives its name.
fn named(server: &TestServer, user: &User) -> User {
    let endpoint = server.with_header("accept", "text/event-stream").with_header("user-agent", "x");
    endpoint.as_user(user.id, &user.name, &user.token)
}

/// The numbers in the page that a released client would get.
async fn numbers(user: &User, group: i64, after: u64) -> Vec<u64> {
    let page = user.page(group, &format!("after={after}")).await;
    page.iter().map(|message| message.sequence_num).collect()
}

async fn next_event(stream: &mut Events) -> Event {
    loop {
        if let Frame::Event(event) = stream.next().await.unwrap() {
            return event;
        }
    }
}

#[tokio::test]
async fn a_commit_is_announced_as_a_message_to_released_streams_only() {
    for on in [true, false] {
        let server = TestServer::in_process(&format!("client_workarounds = {on}"));
        let [ann, bob, cy, dee, eve] = server.users(["ann", "bob", "cy", "dee", "eve"]).await;
        let group = ann.group_with("g", &[&bob, &cy, &dee, &eve]).await;
        let [first, second, third] = [&ann, &bob, &cy].map(|user| released(&server, user));
        let mut audience =
            Audience::of([&first, &second, &third, &named(&server, &dee), &eve]).await;
        let told = |seq, event| [new_message(group, seq, &ann), event][usize::from(!on)..].to_vec();

        ann.commit(group, "rotate", "").await.is(200);
        let (both, plain) = (told(5, update(group, "commit")), [update(group, "commit")]);
        audience.heard([&[], &both, &both, &plain, &plain]).await;

        let request = conclave_proto::v1::RemoveMemberRequest {
            user_id: cy.id,
            commit_message: "out".into(),
            ..Default::default()
        };
        ann.act(group, "remove", request).await.is(200);
        let plain = [removed(group, &cy)];
        audience.heard([&plain, &told(6, removed(group, &cy)), &plain, &plain, &plain]).await;
    }
}

#[tokio::test]
async fn a_fetch_starts_at_the_entry_point_and_what_precedes_it_counts_as_fetched() {
    let server = TestServer::in_process("message_retention = '0'");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.create_group("g").await;
    ann.send(group, "before the invite").await;
    let invite = ann.invite(group, &bob).await;
    ann.send(group, "since").await;
    bob.answer(invite, "accept").await.is(200);
    assert_eq!(server.json("cleanup --dry-run")["messages"], 0);
    assert_eq!(numbers(&bob, group, 3).await, [0_u64; 0]);
    assert_eq!(server.json("cleanup --dry-run")["messages"], 1);

    assert_eq!(numbers(&bob, group, 0).await, [2, 3]);
    assert_eq!(numbers(&named(&server, &bob), group, 0).await, [1, 2, 3]);
    assert_eq!(bob.page(group, "after=0&limit=9").await.len(), 3);

    // The first field of its request is the commit.
    bob.act(group, "external-join", bytes::Bytes::from("rejoin")).await.is(200);
    assert_eq!(numbers(&bob, group, 0).await, [4]);
}

#[tokio::test]
async fn a_listening_newcomers_first_page_is_only_their_commit_even_across_a_restart() {
    let mut server = TestServer::spawn("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob, &cy]).await;
    ann.send(group, "hello").await;
    assert_eq!(numbers(&cy, group, 0).await, [2, 3], "with no stream, nothing is thrown away");

    server.restart();
    let mut stream = released(&server, &bob).events().await;
    assert_eq!(numbers(&bob, group, 0).await, [1]);
    assert_eq!(next_event(&mut stream).await, new_message(group, 2, &ann));

    server.kill();
    server.start();
    let _stream = released(&server, &bob).events().await;
    assert_eq!(numbers(&bob, group, 0).await, [1, 2, 3]);
}

#[tokio::test]
async fn only_others_chat_fills_a_page_and_no_page_passes_the_cap() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    server.fill(&[group], 600, 1, 0);
    assert_eq!(numbers(&ann, group, 0).await.len(), 500);
    assert_eq!(numbers(&ann, group, 0).await, Vec::from_iter(501..=601), "her cursor is stuck");
    assert_eq!(numbers(&bob, group, 0).await.len(), 101, "a commit and 100 messages");
    assert_eq!(numbers(&named(&server, &bob), group, 0).await.len(), 100);
}

#[tokio::test]
async fn a_cut_page_is_followed_by_two_reminders_and_no_more() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    server.fill(&[group], 150, 1, 0);
    let mut stream = released(&server, &bob).events().await;
    assert_eq!(numbers(&bob, group, 1).await.last(), Some(&101));
    assert_eq!(next_event(&mut stream).await, new_message(group, 102, &ann));
    assert_eq!(next_event(&mut stream).await, new_message(group, 102, &ann));

    // Reminders go out in order, so one for another group shows that none came for this one.
    numbers(&bob, group, 1).await;
    let other = ann.group_with("other", &[&bob]).await;
    numbers(&bob, other, 1).await;
    ann.send(other, "while the fetch is under way").await;
    let mut heard = Vec::new();
    while heard.len() < 2 {
        let event = next_event(&mut stream).await;
        heard.extend(matches!(event, Event::NewMessage(_)).then_some(event));
    }
    assert_eq!(heard, [new_message(other, 2, &ann), new_message(other, 2, &ann)]);
}

#[tokio::test]
async fn what_a_send_skipped_is_served_once_and_kept_until_then() {
    let server = TestServer::in_process("message_retention = '0'");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    assert_eq!(numbers(&bob, group, 0).await, [1]);
    for sender in [&ann, &bob, &ann, &bob, &ann] {
        sender.send(group, "racing").await;
    }
    assert_eq!(numbers(&named(&server, &bob), group, 6).await, [0_u64; 0]);
    ann.fetch(group, 0).await;
    assert_eq!(server.json("cleanup --now")["messages"], 3, "the commit, and Bob's two");

    assert_eq!(numbers(&bob, group, 5).await, [2, 4, 6]);
    assert_eq!(numbers(&bob, group, 5).await, [6]);
    assert_eq!(server.json("cleanup --now")["messages"], 3);
}

#[tokio::test]
async fn a_cursor_that_no_send_of_this_session_moved_is_taken_at_its_word() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    for sender in [&ann, &bob, &ann] {
        sender.send(group, "old").await;
    }
    let again = server.log_in("bob").await;
    again.send(group, "new").await;
    assert_eq!(numbers(&again, group, 3).await, [4, 5]);
    assert_eq!(numbers(&bob, group, 4).await, [5], "this number is another's");
}

#[tokio::test]
async fn a_restart_keeps_positions_and_a_crash_repeats_rather_than_skips() {
    let mut server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    ann.send(group, "read").await;
    assert_eq!(numbers(&bob, group, 0).await, [1, 2]);
    ann.send(group, "skipped").await;
    bob.send(group, "mine").await;
    server.restart();
    assert_eq!(numbers(&bob, group, 4).await, [3]);

    ann.send(group, "skipped too").await;
    bob.send(group, "mine").await;
    server.kill();
    server.start();
    assert!(matches!(numbers(&bob, group, 6).await[..], [5] | [3, 5]));
}

#[tokio::test]
async fn an_event_of_ours_carries_one_that_released_clients_know() {
    #[derive(prost::Message)]
    struct KnownToThem {
        #[prost(message, optional, tag = "2")]
        group_update: Option<GroupUpdateEvent>,
    }
    for on in [true, false] {
        let server = TestServer::in_process(&format!("client_workarounds = {on}"));
        let ann = server.user("ann").await;
        let group = ann.create_group("g").await;
        ann.send(group, "regretted").await;
        let (mut ours, mut theirs) = (ann.events().await, ann.open("events").await.into_body());
        theirs.frame().await;
        ann.act(group, "messages/1/delete", ()).await.is(200);
        assert!(matches!(next_event(&mut ours).await, Event::MessageDeleted(_)));
        let frame = theirs.frame().await.unwrap().unwrap().into_data().unwrap();
        let bytes = hex::decode(frame["data: ".len()..].trim_ascii()).unwrap();
        let seen = KnownToThem::decode(&bytes[..]).unwrap().group_update.map(Event::GroupUpdate);
        assert_eq!(seen, on.then(|| update(group, "group_settings")));
    }
}
