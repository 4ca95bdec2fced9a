//! The workarounds one by one, with no MLS. The `released` tests show why they matter.

mod announcing;
mod declines;
mod forks;
mod leaves;
mod paging;
mod stops;

use conclave_tests::{Events, Frame, TestServer, User};

use crate::events::Event;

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

/// Opens a stream as a released client does, and reads the `GroupUpdate` that it begins with.
async fn listen(server: &TestServer, user: &User) -> Events {
    let mut stream = released(server, user).events().await;
    assert!(matches!(next_event(&mut stream).await, Event::GroupUpdate(_)));
    stream
}

/// Ann's group with Bob and Cy. All three have released sessions, and have fetched its two commits.
async fn room(server: &TestServer) -> (i64, [User; 3]) {
    let users = server.users(["ann", "bob", "cy"]).await;
    let group = users[0].group_with("g", &[&users[1], &users[2]]).await;
    for user in &users {
        listen(server, user).await;
        numbers(user, group, 0).await;
        numbers(user, group, 1).await;
    }
    (group, users)
}
