//! Replies that are taken slowly, in part or not at all.

use conclave_tests::{Protocol, Site, wait_for};
use http_body_util::BodyExt;

#[tokio::test]
async fn a_download_lasts_for_as_long_as_it_moves() {
    let site = Site::embed("");
    let ann = site.user("ann").await;
    // A reply in one piece, and one in chunks.
    for (name, size) in [("small", 60_000), ("large", 300_000)] {
        let group = ann.create_group(name).await;
        ann.send(group, vec![1; size]).await;
        ann.send(group, vec![2; size]).await;
        let path = format!("groups/{group}/messages");
        let mut body = ann.speaking(Protocol::Http2Narrow).open(&path).await.into_body();
        let mut received = 0;
        for _ in 0..12 {
            site.advance(50);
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
    let site = Site::embed("");
    let ann = site.user("ann").await.over(Protocol::Http2Narrow);
    for size in [60_000, 600_000] {
        let group = ann.create_group(&format!("g{size}")).await;
        ann.send(group, vec![1; size]).await;
        wait_for("the connections to close", || (site.metric("connections") == 0).then_some(()));
        let mut connection = ann.connect().await.unwrap();
        let _events = connection.send(ann.request("GET", "events", "")).await.unwrap();
        let fetch = ann.request("GET", &format!("groups/{group}/messages"), "");
        let stalled = connection.send(fetch).await.unwrap();
        let mut seconds = 0;
        while site.metric("connections") > 0 {
            assert!(seconds < 240, "it stays open");
            site.advance(10);
            seconds += 10;
        }
        assert!(seconds >= 90, "{seconds}");
        assert!(stalled.into_body().collect().await.is_err());
    }
}
