//! What idle event streams cost.

use conclave_tests::certs::Identity;
use conclave_tests::{Endpoint, Events, Protocol, Site};

use crate::community::{self, USERS};
use crate::drive::{Pairs, ROUNDS, Work, best_rate};
use crate::report;

const STREAMS: i64 = 5000;

pub(crate) async fn run() {
    for (protocol, tls) in
        [(Protocol::Http1, false), (Protocol::Http2, false), (Protocol::Http2, true)]
    {
        let (mut site, identity) = (community::found(USERS + STREAMS), Identity::new(90));
        let mut endpoint = site.speaking(protocol);
        if tls {
            identity.install(&site);
            site.configure(Identity::SETTINGS);
            endpoint = endpoint.trusting(identity.root());
        }
        site.start();
        let before = site.memory("VmRSS");
        let streams = open(&site, &endpoint).await;
        let each = (site.memory("VmRSS") - before) as f64 / streams.len() as f64;
        let name =
            format!("memory per idle stream, {protocol:?}{}", if tls { " and TLS" } else { "" });
        report(&name, format!("{each:.1} KiB"));
    }

    let mut site = community::found(USERS + STREAMS);
    site.start();
    let mut pairs = Pairs::default();
    for _ in 0..ROUNDS {
        let streams = open(&site, &site).await;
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
async fn open(site: &Site, endpoint: &Endpoint) -> Vec<Events> {
    let mut streams = Vec::new();
    for id in USERS + 1..=USERS + STREAMS {
        streams.push(endpoint.as_user(id, "", &community::user(site, id).token).events().await);
    }
    streams
}
