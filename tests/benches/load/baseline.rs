//! This build against an earlier one, with the released clients' requests.

use conclave_tests::TestServer;

use crate::community::{self, Build, USERS};
use crate::drive::{Pairs, ROUNDS, Work, best_rate};
use crate::report;

const STORED_PER_GROUP: usize = 1000;

pub(crate) async fn run() {
    let Some(earlier) = Build::baseline() else {
        return println!("Set CONCLAVE_BASELINE to the path of an earlier conclave-server.");
    };
    let [this, earlier] = [Build::This, earlier].map(|build| -> TestServer {
        let mut server = build.server_with_users("", USERS);
        community::fill(&server, 10, 10 * STORED_PER_GROUP, 0);
        build.start(&mut server);
        server
    });
    for (name, work) in [
        (
            "fetch the newest message, to the baseline",
            Work::FetchNewest { after: STORED_PER_GROUP - 1 },
        ),
        ("send, to the baseline", Work::Send(10)),
    ] {
        let mut pairs = Pairs::default();
        for _ in 0..ROUNDS {
            pairs.0.push((best_rate(&this, work).await, best_rate(&earlier, work).await));
        }
        report(name, pairs.summary("a second"));
    }
}
