//! Request rates, as ratios to the same server's `/healthz`.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Instant;

use conclave_tests::{Protocol, Site, binary};

use crate::community::{self, GROUPS, USERS};
use crate::drive::{Pairs, ROUNDS, Work, best_rate, rate};
use crate::report;

const STORED_PER_GROUP: usize = 1000;

pub(crate) async fn run() {
    let mut site = community::found(USERS);
    community::fill(&site, 10, 10 * STORED_PER_GROUP, 0);
    site.start();
    report(
        "binary size",
        format!(
            "{:.1} MiB",
            binary("conclave-server").metadata().unwrap().len() as f64 / 1048576.0
        ),
    );
    report("idle memory", format!("{:.1} MiB", site.memory("VmRSS") as f64 / 1024.0));

    // The fetches come first, while the newest message is still the one that they ask for.
    for (name, work) in [
        ("fetch the newest message", Work::Fetch { after: STORED_PER_GROUP - 1, limit: 1 }),
        ("fetch a page of 100", Work::Fetch { after: STORED_PER_GROUP / 2, limit: 100 }),
        ("list 10 groups of 10", Work::ListGroups),
        ("send, to 10 groups", Work::Send(10)),
        ("send, each worker to a group of its own", Work::Send(GROUPS)),
    ] {
        let mut pairs = Pairs::default();
        for _ in 0..ROUNDS {
            pairs.0.push((best_rate(&site, work).await, best_rate(&site, Work::Health).await));
        }
        report(name, pairs.summary("a second"));
    }

    let mut pairs = Pairs::default();
    for _ in 0..ROUNDS {
        pairs.0.push((rate(&site, Protocol::Http1, 1, Work::Send(10)).await, fsync_rate(&site)));
    }
    report("one lone sender, to the disk's fsync rate", pairs.summary("a second"));
}

/// Appending a page and syncing it, beside the database.
fn fsync_rate(site: &Site) -> f64 {
    let (file, started, mut syncs) = (File::create(site.path("fsync")).unwrap(), Instant::now(), 0);
    while started.elapsed().as_secs() < 1 {
        file.write_all_at(&[7; 4096], syncs * 4096).unwrap();
        file.sync_all().unwrap();
        syncs += 1;
    }
    syncs as f64 / started.elapsed().as_secs_f64()
}
