//! A busy room: a thousand members online, each fetching on every event.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use conclave_proto::v1::GetMessagesResponse;
use conclave_proto::v1::server_event::Event;
use conclave_tests::{Frame, Protocol, User};
use tokio::sync::mpsc;

use crate::community::{self, GROUPS, MESSAGE_BYTES};
use crate::drive::Latencies;
use crate::report;

const MEMBERS: i64 = 1000;
const ROOM: i64 = GROUPS + 1;
const SECONDS_PER_RATE: u32 = 8;
/// A room that is further behind than this isn't keeping up, even before anything is `lagged`.
const KEEPING_UP: Duration = Duration::from_secs(1);

pub(crate) async fn run() {
    let mut site = community::found(MEMBERS + 1);
    let mut connection = site.sql();
    let transaction = connection.transaction().unwrap();
    community::add_group(&transaction, ROOM, 1..MEMBERS + 2);
    transaction.commit().unwrap();
    site.start();
    let (fetched, mut fetches) = mpsc::unbounded_channel();
    for id in 1..=MEMBERS {
        join(community::user(&site, id).over(Protocol::Http1), fetched.clone()).await;
    }

    let sender = community::user(&site, MEMBERS + 1);
    for rate in [5, 10, 20, 30, 40, 50, 60, 80, 100] {
        let (started, messages) = (Instant::now(), rate * SECONDS_PER_RATE);
        let mut due = HashMap::new();
        for number in 0..messages {
            // Timed from when it was due, so that a sender who falls behind shows too.
            let at = started + Duration::from_secs(1) * number / rate;
            tokio::time::sleep_until(at.into()).await;
            due.insert(sender.send(ROOM, vec![7; MESSAGE_BYTES]).await, at);
        }
        let mut slowest = HashMap::new();
        for _ in 0..i64::from(messages) * MEMBERS {
            let (seq, at): (u64, Instant) = fetches.recv().await.unwrap();
            slowest.insert(seq, at - due[&seq]);
        }
        let latencies = Latencies::new(slowest.into_values().collect());
        report(&format!("{rate} a second, send to the last fetch"), latencies.summary());
        if latencies.percentile(99) > KEEPING_UP {
            break;
        }
    }
    report("events lost to `lagged`", site.metric("events_dropped_total"));
}

/// Reports the number of each message, and when it was fetched.
async fn join(member: User, fetched: mpsc::UnboundedSender<(u64, Instant)>) {
    let (mut events, mut connection) = (member.events().await, member.connect().await.unwrap());
    tokio::spawn(async move {
        let mut seen = 0;
        loop {
            let frame = tokio::select! {
                biased;
                () = fetched.closed() => return,
                frame = events.next() => frame,
            };
            if let Some(Frame::Event(Event::NewMessage(_)) | Frame::Lagged(_)) = frame {
                let request = member.request(
                    "GET",
                    &format!("groups/{ROOM}/messages?after={seen}&limit=500"),
                    "",
                );
                let Ok(reply) = connection.call(request).await else { return };
                for message in reply.ok::<GetMessagesResponse>().messages {
                    seen = message.sequence_num;
                    let _ = fetched.send((seen, Instant::now()));
                }
            }
        }
    });
}
