//! What idle event streams cost.

use conclave_tests::{Events, Protocol, Site};

use crate::community::{self, USERS};
use crate::drive::{Pairs, ROUNDS, Work, best_rate};
use crate::report;

const STREAMS: i64 = 5000;

pub(crate) async fn run() {
    let mut site = community::found(USERS + STREAMS);
    for protocol in [Protocol::Http1, Protocol::Http2] {
        site.start();
        let before = site.memory("VmRSS");
        let streams = open(&site, protocol).await;
        let each = (site.memory("VmRSS") - before) as f64 / streams.len() as f64;
        report(&format!("memory per idle stream, {protocol:?}"), format!("{each:.1} KiB"));
        site.kill();
    }

    site.start();
    let mut pairs = Pairs::default();
    for _ in 0..ROUNDS {
        let streams = open(&site, Protocol::Http2).await;
        let beside = best_rate(&site, Work::Send(10)).await;
        drop(streams);
        while site.metric("event_streams") > 0 {
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
        pairs.0.push((beside, best_rate(&site, Work::Send(10)).await));
    }
    report("send beside 5,000 idle streams, to without", pairs.summary("a second"));
}

/// Each of another user, on a connection of its own.
async fn open(site: &Site, protocol: Protocol) -> Vec<Events> {
    let mut streams = Vec::new();
    for id in USERS + 1..=USERS + STREAMS {
        streams.push(community::user(site, id).over(protocol).events().await);
    }
    streams
}
