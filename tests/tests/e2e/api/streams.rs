use conclave_tests::{Frame, TestServer};

use crate::events::new_message;

#[tokio::test]
async fn a_stream_has_its_headers_and_a_comment_every_fifteen_seconds() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    let response = ann.open("events").await;
    for (name, value) in [
        ("content-type", "text/event-stream"),
        ("cache-control", "no-cache, no-store"),
        ("x-accel-buffering", "no"),
    ] {
        assert_eq!(response.headers()[name], value);
    }
    let mut events = ann.events().await;
    // Far longer than a connection may be idle.
    for _ in 0..20 {
        server.advance(15);
        assert_eq!(events.next().await, Some(Frame::Comment));
    }
}

#[tokio::test]
async fn a_stream_ends_with_its_own_session() {
    let server = TestServer::in_process("token_ttl_seconds = 1000");
    let [laptop, bob] = server.users(["ann", "bob"]).await;
    let (phone, group) = (server.log_in("ann").await, bob.group_with("g", &[&laptop]).await);
    let (on_laptop, mut on_phone) = (laptop.events().await, phone.events().await);

    bob.send(group, "to both").await;
    laptop.post("logout", ()).await.is(204);
    bob.send(group, "to the phone").await;
    assert_eq!(on_laptop.until_end().await, [new_message(group, 2, &bob)]);

    assert_eq!(on_phone.take().await, [new_message(group, 2, &bob), new_message(group, 3, &bob)]);
    server.advance(1000);
    assert_eq!(on_phone.until_end().await, []);
}
