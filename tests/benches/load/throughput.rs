//! Request rates, each as a ratio to something measured beside it.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use conclave_proto::v1::UpdateGroupRequest;
use conclave_tests::{Protocol, TestServer, binary};

use crate::community::{self, GROUPS, MESSAGE_BYTES};
use crate::drive::{Pairs, ROUNDS, Work, rate};
use crate::report;
use crate::rivals::{Load, Redis};

const STORED: usize = 1000;
/// Each of these groups has as many members as its id says, and none of them is online.
const CROWDS: [i64; 2] = [1000, 10_000];
const CHANGE_INTERVAL: Duration = Duration::from_millis(10);

pub(crate) async fn run() {
    let size = binary("conclave-server").metadata().unwrap().len();
    report("binary size", format!("{:.1} MiB", size as f64 / 1048576.0));
    let mut server = community::server_with_users(100);
    server.fill(&[1], STORED, MESSAGE_BYTES, 0);
    server.start();
    server.await_first_cleanup();
    report("idle memory", format!("{:.1} MiB", server.memory("VmRSS") as f64 / 1024.0));

    let (floor, list) = (Load::get("/healthz"), Load::get("/api/v1/groups"));
    let fetch = |after| Load::get(format!("/api/v1/groups/1/messages?after={after}"));
    // Those of user 1.
    let send = Load::send((1..=GROUPS).step_by(10));
    for (name, load) in [
        ("fetch the newest message, to the floor", &fetch(STORED - 1)),
        ("fetch a page of 100, to the floor", &fetch(STORED / 2)),
        ("list 10 groups of 10, to the floor", &list),
    ] {
        compare(name, async || load.rate(&server).await, async || floor.rate(&server).await).await;
    }
    let amid_changes = async || {
        tokio::select! {
            rate = list.rate(&server) => rate,
            () = keep_renaming(&server) => unreachable!(),
        }
    };
    compare("the same while another changes, to quiet", amid_changes, async || {
        list.rate(&server).await
    })
    .await;

    let redis = Redis::start(&server);
    compare("send, to Redis XADD", async || send.rate(&server).await, async || redis.rate()).await;
    drop(redis);
    let alone = async || rate(&server, Protocol::Http1, 1, Work::Send(10)).await;
    compare("one lone sender, to the disk's fsync rate", alone, async || fsync_rate(&server)).await;
    drop(server);

    let mut server = community::server_with_users(10_000);
    CROWDS.iter().for_each(|members| community::add_room(&server, *members, *members));
    server.start();
    for members in CROWDS {
        let name = format!("send to {members} offline members, to 10");
        let [large, small] = [members, 1].map(|group| Load::send([group]));
        compare(&name, async || large.rate(&server).await, async || small.rate(&server).await)
            .await;
    }
}

async fn compare(name: &str, figure: impl AsyncFn() -> f64, baseline: impl AsyncFn() -> f64) {
    let mut pairs = Pairs::default();
    for _ in 0..ROUNDS {
        pairs.0.push((figure().await, baseline().await));
    }
    report(name, pairs.summary("a second"));
}

/// Changes a group that user 1 isn't in.
async fn keep_renaming(server: &TestServer) {
    let (admin, mut ticks) = (community::user(server, 11), tokio::time::interval(CHANGE_INTERVAL));
    let mut connection = admin.connect().await.unwrap();
    for number in 0.. {
        ticks.tick().await;
        let change = UpdateGroupRequest { alias: format!("Room {number}"), ..Default::default() };
        let request = admin.request("PATCH", "groups/2", prost::Message::encode_to_vec(&change));
        connection.call(request).await.unwrap().is(200);
    }
}

/// Appending a page and syncing it, beside the database.
fn fsync_rate(server: &TestServer) -> f64 {
    let (file, started, mut syncs) =
        (File::create(server.path("fsync")).unwrap(), Instant::now(), 0);
    while started.elapsed().as_secs() < 1 {
        file.write_all_at(&[7; 4096], syncs * 4096).unwrap();
        file.sync_all().unwrap();
        syncs += 1;
    }
    syncs as f64 / started.elapsed().as_secs_f64()
}
