//! What idle event streams cost.

use conclave_tests::certs::Identity;
use conclave_tests::{Endpoint, Events, Protocol, TestServer};

use crate::community::{self, USERS};
use crate::drive::{Pairs, ROUNDS, Work, best_rate};
use crate::report;

const STREAMS: i64 = 5000;

pub(crate) async fn run() {
    for (protocol, tls) in
        [(Protocol::Http1, false), (Protocol::Http2, false), (Protocol::Http2, true)]
    {
        let (mut server, identity) =
            (community::server_with_users(USERS + STREAMS), Identity::new(90));
        let mut endpoint = server.speaking(protocol);
        if tls {
            identity.install(&server);
            server.configure(Identity::SETTINGS);
            endpoint = endpoint.trusting(identity.root());
        }
        server.start();
        let before = server.memory("VmRSS");
        let streams = open(&server, &endpoint).await;
        let each = (server.memory("VmRSS") - before) as f64 / streams.len() as f64;
        let name =
            format!("memory per idle stream, {protocol:?}{}", if tls { " and TLS" } else { "" });
        report(&name, format!("{each:.1} KiB"));
    }

    let mut server = community::server_with_users(USERS + STREAMS);
    server.start();
    let mut pairs = Pairs::default();
    for _ in 0..ROUNDS {
        let streams = open(&server, &server).await;
        let beside = best_rate(&server, Work::Send(10)).await;
        drop(streams);
        while server.metric("event_streams") > 0 {
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
        pairs.0.push((beside, best_rate(&server, Work::Send(10)).await));
    }
    report("send beside 5,000 idle streams, to without", pairs.summary("a second"));
}

/// Each of another user, on a connection of its own.
async fn open(server: &TestServer, endpoint: &Endpoint) -> Vec<Events> {
    let mut streams = Vec::new();
    for id in USERS + 1..=USERS + STREAMS {
        streams.push(endpoint.as_user(id, "", &community::user(server, id).token).events().await);
    }
    streams
}
