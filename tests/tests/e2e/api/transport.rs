use std::io::{Read, Write};
use std::net::TcpStream;

use conclave_proto::v1::*;
use conclave_server::ROUTES;
use conclave_tests::{Protocol, TestServer};
use prost::Message;

use crate::MIB;

#[tokio::test]
async fn one_port_speaks_both_protocols_in_the_clear_and_under_tls() {
    for server in [TestServer::spawn(""), TestServer::spawn_tls("", 90)] {
        for (protocol, name) in [(Protocol::Http1, "ann"), (Protocol::Http2, "bob")] {
            let endpoint = server.speaking(protocol);
            assert_eq!(endpoint.get("/healthz").await.body, "ok\n");
            let user = endpoint.user(name).await;
            assert_eq!(user.events().await.take().await, []);
        }
    }
}

#[tokio::test]
#[ignore = "needs IPv6"]
async fn ipv6_works() {
    let server = TestServer::spawn(r#"listen_address = "::1""#);
    assert!(server.address().is_ipv6());
    server.get("/healthz").await.is(200);
}

#[tokio::test]
async fn every_error_is_an_error_response() {
    let server = TestServer::in_process("");
    server.user("ann").await;
    for protocol in [Protocol::Http1, Protocol::Http2] {
        let ann = server.speaking(protocol).log_in("ann").await;
        ann.get("nowhere").await.is(404);
        ann.post("/admin/v1/status", ()).await.is(404);
        ann.call("DELETE", "me", "").await.is(405);
        ann.post("/healthz", ()).await.is(405);
        for path in [
            "groups/x/messages",
            "groups/99999999999999999999/messages",
            "groups/1/messages?after=x",
            "users/%ff",
        ] {
            ann.get(path).await.is(400);
        }
        ann.call("POST", "groups", &b"\xff\xff"[..]).await.refused(400, "protobuf");
        ann.call("POST", "groups", vec![0; 3 * MIB]).await.is(413);
    }
}

#[tokio::test]
async fn a_body_of_exactly_one_mebibyte_is_the_largest() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    let overhead = SendMessageRequest { mls_message: vec![1; MIB].into() }.encoded_len() - MIB;
    ann.try_send(group, vec![1; MIB - overhead]).await.is(200);
    ann.try_send(group, vec![1; MIB - overhead + 1]).await.is(413);
}

#[tokio::test]
async fn only_a_body_needs_a_content_type() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    let profile = UpdateProfileRequest { alias: "Ann".into() };
    ann.with_header("content-type", "application/json").patch("me", profile.clone()).await.is(415);
    ann.with_header("content-type", "Application/X-Protobuf; v=1")
        .patch("me", profile.clone())
        .await
        .is(200);
    let mut bare = ann.request("PATCH", "me", profile.encode_to_vec());
    bare.headers_mut().remove("content-type");
    ann.try_call(bare).await.unwrap().is(415);
    ann.with_header("content-type", "text/plain").post("logout", ()).await.is(204);
}

#[tokio::test]
async fn head_uses_up_nothing() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    ann.upload(&["only"]).await;
    assert_eq!(ann.call("HEAD", &format!("key-packages/{}", ann.id), "").await.status, 405);
    ann.claim(&ann).await.is(200);
}

#[tokio::test]
async fn allow_lists_exactly_the_methods_that_work() {
    const METHODS: [&str; 6] = ["DELETE", "GET", "HEAD", "OPTIONS", "PATCH", "POST"];
    let server = TestServer::in_process("");
    let mut connection = server.connect().await.unwrap();
    for route in ROUTES.iter().map(|(_, route)| *route).chain(["/healthz"]) {
        let parts = route.split('/').map(|part| if part.starts_with('{') { "1" } else { part });
        let path = parts.collect::<Vec<_>>().join("/");
        let (mut working, mut listings) = (Vec::new(), Vec::new());
        for method in METHODS {
            let reply = connection.send(server.request(method, &path, "")).await.unwrap();
            match reply.status().as_u16() {
                405 => listings.push(reply.headers()["allow"].to_str().unwrap().to_owned()),
                _ => working.push(method),
            }
        }
        assert!(!listings.is_empty());
        for listing in listings {
            let mut listed: Vec<_> = listing.split(',').map(str::trim).collect();
            listed.sort();
            assert_eq!(listed, working, "{route}");
        }
    }
}

#[test]
fn a_body_that_will_be_refused_is_not_asked_for() {
    let server = TestServer::in_process("");
    for (length, kind, status) in
        [(MIB + 1, "x-protobuf", 413), (10, "json", 415), (MIB, "x-protobuf", 100)]
    {
        let (mut stream, mut line) = (TcpStream::connect(server.address()).unwrap(), [0; 12]);
        let head = format!(
            "POST /api/v1/login HTTP/1.1\r\nhost: localhost\r\nexpect: 100-continue\r\n\
             content-type: application/{kind}\r\ncontent-length: {length}\r\n\r\n"
        );
        stream.write_all(head.as_bytes()).unwrap();
        stream.read_exact(&mut line).unwrap();
        assert_eq!(str::from_utf8(&line).unwrap(), format!("HTTP/1.1 {status}"));
    }
}
