//! A busy room: a thousand members online, each fetching on every event.
//!
//! The members write and read bare HTTP/1.1. With a full client each, the load would measure
//! itself rather than the server with which it shares the cores.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use conclave_proto::v1::server_event::Event;
use conclave_proto::v1::{GetMessagesResponse, ServerEvent};
use conclave_tests::TestServer;
use prost::Message;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::community::{self, Build, GROUPS, MESSAGE_BYTES};
use crate::drive::Latencies;
use crate::report;

const MEMBERS: i64 = 1000;
const ROOM: i64 = GROUPS + 1;
const SECONDS_PER_RATE: u32 = 4;
/// A room that is further behind than this isn't keeping up, even before anything is `lagged`.
const KEEPING_UP: Duration = Duration::from_millis(250);

const NAMED: &str = "user-agent: benchmark\r\n";
const RELEASED: &str = "accept: text/event-stream\r\n";

pub(crate) async fn run() {
    if let Some(baseline) = Build::baseline() {
        climb("the baseline", &baseline, NAMED).await;
    }
    climb("clients with a name", &Build::This, NAMED).await;
    climb("released clients", &Build::This, RELEASED).await;
}

/// Raises the rate until the room falls behind.
async fn climb(name: &str, build: &Build, headers: &'static str) {
    let mut server = build.server_with_users("", MEMBERS + 1);
    community::add_room(&server, ROOM, MEMBERS + 1);
    build.start(&mut server);
    let ((fetched, mut fetches), mut members) = (mpsc::unbounded_channel(), JoinSet::new());
    for id in 1..=MEMBERS {
        members.spawn(Member::join(&server, id, headers).await.follow(fetched.clone()));
    }

    println!("{name}, from a send to the last member's fetch:");
    let sender = community::user(&server, MEMBERS + 1);
    for rate in (10..=200).step_by(5) {
        let (started, messages) = (Instant::now(), rate * SECONDS_PER_RATE);
        // Timed from when each was due, and sent then whether or not the last has its reply.
        let sends = (0..messages).map(async |number| {
            let at = started + Duration::from_secs(1) * number / rate;
            tokio::time::sleep_until(at.into()).await;
            (sender.send(ROOM, vec![7; MESSAGE_BYTES]).await, at)
        });
        let due: HashMap<_, _> = futures_util::future::join_all(sends).await.into_iter().collect();
        let mut slowest = HashMap::new();
        for _ in 0..i64::from(messages) * MEMBERS {
            let (seq, at): (u64, Instant) = fetches.recv().await.unwrap();
            slowest.insert(seq, at - due[&seq]);
        }
        let latencies = Latencies::new(slowest.into_values().collect());
        report(&format!("  {rate} a second"), latencies.summary());
        if latencies.percentile(99) > KEEPING_UP {
            break;
        }
    }
    report("  events lost to `lagged`", server.metric("events_dropped_total"));
}

struct Member {
    events: TcpStream,
    requests: TcpStream,
    /// What follows a request's path.
    head: String,
}

impl Member {
    async fn join(server: &TestServer, id: i64, headers: &str) -> Self {
        let token = community::user(server, id).token;
        let head = format!(
            " HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {token}\r\n{headers}\r\n"
        );
        let connect = async || TcpStream::connect(server.address()).await.unwrap();
        let mut member = Self { events: connect().await, requests: connect().await, head };
        member
            .events
            .write_all(format!("GET /api/v1/events{}", member.head).as_bytes())
            .await
            .unwrap();
        let mut opening = Vec::new();
        while !opening.ends_with(b":\n\n\r\n") {
            assert!(member.events.read_buf(&mut opening).await.unwrap() > 0);
        }
        // Or the server would close the connection for its silence.
        member.fetch(0, &mut opening).await;
        member
    }

    /// Reports each message once the fetch for its own event is done. An earlier fetch may have
    /// brought it already, but going by that would hide a backlog of fetches.
    async fn follow(mut self, fetched: mpsc::UnboundedSender<(u64, Instant)>) {
        let (mut seen, mut reported) = (0, 0);
        let (mut events, mut reply) = (Vec::with_capacity(4096), Vec::with_capacity(4096));
        while self.events.read_buf(&mut events).await.unwrap() > 0 {
            let whole = events.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
            for seq in events[..whole].split(|byte| *byte == b'\n').filter_map(announced) {
                let page = self.fetch(seen, &mut reply).await.messages;
                seen = page.last().map_or(seen, |message| message.sequence_num);
                assert!(seen >= seq);
                // A released client may be reminded of a message.
                if seq > reported {
                    reported = seq;
                    let _ = fetched.send((seq, Instant::now()));
                }
            }
            events.drain(..whole);
        }
    }

    async fn fetch(&mut self, after: u64, reply: &mut Vec<u8>) -> GetMessagesResponse {
        let request = format!("GET /api/v1/groups/{ROOM}/messages?after={after}{}", self.head);
        self.requests.write_all(request.as_bytes()).await.unwrap();
        reply.clear();
        loop {
            assert!(self.requests.read_buf(reply).await.unwrap() > 0);
            if let Some(body) = whole_body(reply) {
                return GetMessagesResponse::decode(body).unwrap();
            }
        }
    }
}

/// The number of the message that a line of an event stream tells of.
fn announced(line: &[u8]) -> Option<u64> {
    let bytes = hex::decode(line.strip_prefix(b"data: ")?).unwrap();
    match ServerEvent::decode(&bytes[..]).unwrap().event? {
        Event::NewMessage(message) => Some(message.sequence_num),
        _ => None,
    }
}

fn whole_body(reply: &[u8]) -> Option<&[u8]> {
    let (head, body) = reply.split_at(reply.windows(4).position(|end| end == b"\r\n\r\n")? + 4);
    let head = str::from_utf8(head).unwrap();
    assert!(head.starts_with("HTTP/1.1 200"), "{head}");
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
    (body.len() == length.parse::<usize>().unwrap()).then_some(body)
}
