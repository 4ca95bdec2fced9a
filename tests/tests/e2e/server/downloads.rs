//! Replies that are taken slowly, in part or not at all.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use conclave_proto::v1::GetMessagesResponse;
use conclave_tests::{Protocol, TestServer, User, wait_for};
use http_body_util::BodyExt;
use prost::Message;

#[tokio::test]
async fn a_download_lasts_for_as_long_as_it_moves() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await;
    // A reply in one piece, and one in chunks.
    for (name, size) in [("small", 60_000), ("large", 300_000)] {
        let group = ann.create_group(name).await;
        ann.send(group, vec![1; size]).await;
        ann.send(group, vec![2; size]).await;
        let path = format!("groups/{group}/messages");
        let mut body = ann.speaking(Protocol::Http2Narrow).open(&path).await.into_body();
        let mut received = 0;
        for _ in 0..12 {
            server.advance(50);
            // More than the window, so the server has had to send some of it just now.
            let goal = received + 4096;
            while received < goal {
                received += body.frame().await.unwrap().unwrap().into_data().unwrap().len();
            }
        }
        assert!(received + body.collect().await.unwrap().to_bytes().len() > 2 * size);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reply_that_does_not_move_ends_its_connection_though_a_stream_on_it_does() {
    let server = TestServer::in_process("");
    let ann = server.user("ann").await.over(Protocol::Http2Narrow);
    for size in [60_000, 600_000] {
        let group = ann.create_group(&format!("g{size}")).await;
        ann.send(group, vec![1; size]).await;
        wait_for("the connections to close", || (server.metric("connections") == 0).then_some(()));
        let mut connection = ann.connect().await.unwrap();
        let _events = connection.send(ann.request("GET", "events", "")).await.unwrap();
        let fetch = ann.request("GET", &format!("groups/{group}/messages"), "");
        let stalled = connection.send(fetch).await.unwrap();
        let mut seconds = 0;
        while server.metric("connections") > 0 {
            assert!(seconds < 240, "it stays open");
            server.advance(10);
            seconds += 10;
        }
        assert!(seconds >= 90, "{seconds}");
        assert!(stalled.into_body().collect().await.is_err());
    }
}

#[tokio::test]
async fn a_page_of_more_than_64_kib_counts_only_when_its_reader_asks_for_what_follows() {
    let server = TestServer::spawn("message_retention = '0'");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let cleanup = || server.json("cleanup --now")["messages"].clone();
    bob.log(group).await;
    cleanup();
    for size in [66_000, 250_000, 600_000] {
        let seq = ann.send(group, vec![1; size]).await;
        let path = format!("groups/{group}/messages?after={}", seq - 1);
        // Over HTTP/1.1 the kernel takes what the client doesn't.
        for protocol in [Protocol::Http1, Protocol::Http2Narrow] {
            bob.speaking(protocol).open(&path).await.into_body().frame().await.unwrap().unwrap();
        }
        assert_eq!(bob.fetch(group, seq - 1).await.len(), 1);
        assert_eq!(cleanup(), 0);
        assert_eq!(bob.fetch(group, seq).await, []);
        assert_eq!(cleanup(), 1);
    }
    let seq = ann.send(group, vec![1; 65_000]).await;
    bob.fetch(group, seq - 1).await;
    assert_eq!(cleanup(), 1);
}

#[tokio::test]
async fn a_slow_download_gains_nothing_that_is_sent_meanwhile() {
    let server = TestServer::spawn("");
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    for _ in 0..3 {
        ann.commit(group, vec![1; 300_000], "").await.is(200);
    }
    for (list, entries) in [("messages", 3), ("commits", 4)] {
        let slow =
            ann.speaking(Protocol::Http2Narrow).open(&format!("groups/{group}/{list}")).await;
        ann.commit(group, "later", "").await.is(200);
        let page =
            GetMessagesResponse::decode(slow.into_body().collect().await.unwrap().to_bytes());
        assert_eq!(page.unwrap().messages.len(), entries);
    }
}

#[tokio::test]
async fn over_http_1_0_a_list_that_is_cut_short_does_not_look_whole() {
    let mut server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    for _ in 0..30 {
        ann.send(group, vec![1; 300_000]).await;
    }
    let address = server.address();
    let begin = |user: &User| {
        let mut stream = TcpStream::connect(address).unwrap();
        let authorization = format!("authorization: Bearer {}", user.token);
        write!(stream, "GET /api/v1/groups/{group}/messages HTTP/1.0\r\n{authorization}\r\n\r\n")
            .unwrap();
        stream.peek(&mut [0]).unwrap();
        stream
    };
    let end = |mut stream: TcpStream| {
        let mut reply = Vec::new();
        let outcome = stream.read_to_end(&mut reply).map(drop).map_err(|error| error.kind());
        let body = 4 + reply.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap();
        (outcome, GetMessagesResponse::decode(&reply[body..]).ok().map(|page| page.messages.len()))
    };
    assert_eq!(end(begin(&bob)), (Ok(()), Some(31)));

    let download = begin(&bob);
    ann.act_on(group, "remove", bob.id).await.is(200);
    assert_eq!(end(download), (Err(ErrorKind::ConnectionReset), None));

    let download = begin(&ann);
    server.kill();
    assert_eq!(end(download).0, Err(ErrorKind::ConnectionReset));
}
