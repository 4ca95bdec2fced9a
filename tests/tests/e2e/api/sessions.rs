//! What renews a session and what ends it.

use conclave_proto::v1::ChangePasswordRequest;
use conclave_tests::{Frame, PASSWORD, TestServer};

use crate::MIB;

#[tokio::test]
async fn a_password_change_that_proves_the_old_password_ends_every_session() {
    let server = TestServer::in_process("");
    let (first, second) = (server.user("ann").await, server.log_in("ann").await);
    let stream = second.events().await;
    let change = async |current: &str, new: &str| {
        let (current_password, new_password) = (current.into(), new.into());
        first
            .post("change-password", ChangePasswordRequest { current_password, new_password })
            .await
    };
    change("a wrong guess", "battery staple").await.is(401);
    second.get("me").await.is(200);
    change(PASSWORD, "battery staple").await.is(200);
    assert_eq!(stream.until_end().await, []);
    for session in [&first, &second] {
        session.get("me").await.is(401);
    }
    server.try_log_in("ann", "battery staple").await.is(200);
}

#[tokio::test]
async fn guessing_the_current_password_is_throttled_as_logins_are() {
    let server = TestServer::in_process("trusted_proxies = ['127.0.0.1']");
    let ann = server.user("ann").await.with_header("x-forwarded-for", "192.0.2.1");
    for status in [401; 10].into_iter().chain([429]) {
        let (current_password, new_password) = ("a wrong guess".into(), PASSWORD.into());
        let request = ChangePasswordRequest { current_password, new_password };
        ann.post("change-password", request).await.is(status);
    }
}

#[tokio::test]
async fn a_sliding_session_is_renewed_by_a_request_or_an_open_stream() {
    for sliding in [true, false] {
        let server = TestServer::in_process(&format!(
            "sliding_sessions = {sliding}\ntoken_ttl_seconds = 1000"
        ));
        let [asking, listening, idle] = server.users(["asking", "listening", "idle"]).await;
        let mut stream = listening.events().await;
        server.advance(600);
        asking.get("me").await.is(200);
        assert_eq!(stream.next().await, Some(Frame::Comment));
        server.advance(600);
        assert_eq!(stream.next().await, sliding.then_some(Frame::Comment));
        for user in [&asking, &listening] {
            user.get("me").await.is(if sliding { 200 } else { 401 });
        }
        idle.get("me").await.is(401);
    }
}

#[tokio::test]
async fn a_sliding_session_is_rarely_written() {
    let server = TestServer::in_process("sliding_sessions = true");
    let ann = server.user("ann").await;
    let expiry = || {
        server.sql().query_row("SELECT expires_at FROM sessions", [], |row| row.get::<_, i64>(0))
    };
    let first = expiry().unwrap();
    for (seconds, is_renewed) in [(1800, false), (1800, true)] {
        server.advance(seconds);
        ann.get("me").await.is(200);
        assert_eq!(expiry().unwrap() > first, is_renewed);
    }
}

#[tokio::test]
async fn a_bad_session_is_401_whatever_else_is_wrong() {
    let server = TestServer::in_process("");
    for caller in [&*server, &server.as_user(1, "", "expired")] {
        let as_text = caller.with_header("content-type", "text/plain");
        as_text.call("POST", "groups", "text").await.is(401);
        caller.call("POST", "groups", vec![0; MIB + 1]).await.is(401);
        caller.call("POST", "groups", vec![0xff]).await.is(401);
        caller.get("groups/x/messages?limit=-1").await.is(401);
        as_text.call("POST", "login", "text").await.is(415);
    }
}
