//! More entries than fit a page, and more events than a client needs.

use std::time::{Duration, Instant};

use conclave_proto::v1::UpdateProfileRequest;
use conclave_tests::TIMEOUT;
use conclave_tests::client::Kind;

use super::scenario::Scenario;
use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

#[tokio::test]
async fn joining_a_room_with_pages_of_history() {
    scene("", &[Bob], async |scenario| {
        scenario.race([Say(Ann), Say(Bob)].repeat(110)).await;
        scenario.play([Rotate(Bob), Invite(Ann, Cy), Accept(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn accepting_an_invite_that_is_pages_old() {
    scene("", &[], async |scenario| {
        scenario.play([Invite(Ann, Bob)]).await;
        scenario.race([Say(Ann); 120]).await;
        scenario.play([Rotate(Ann), Accept(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn coming_back_to_250_unread_messages() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Quit(Bob), Quit(Cy)]).await;
        scenario.race([Say(Ann); 250]).await;
        scenario.play([Rotate(Ann), Start(Bob)]).await;
        // Cy doesn't wait for the last page.
        scenario.race([Start(Cy), Say(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn logging_in_again_in_a_long_room() {
    scene("", &[Bob], async |scenario| {
        // Bob's own lines show nothing, so a page of them alone would never move his cursor.
        scenario.race([Say(Bob); 110]).await;
        scenario.race([Say(Ann); 210]).await;
        scenario.play([Quit(Bob), Say(Ann), Rotate(Ann), Say(Ann), LogIn(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn logging_in_again_after_saying_more_than_the_largest_page() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Rotate(Ann)]).await;
        scenario.race([Say(Bob); 510]).await;
        scenario.play([Quit(Bob), Say(Ann), LogIn(Bob)]).await;
    })
    .await;
}

/// It drops every event that comes while it is at work on a page.
#[tokio::test]
async fn a_slow_gui_is_reminded_until_it_has_everything() {
    let mut scenario = Scenario::new("", &[Kind::Terminal010, Kind::Gui]).await;
    scenario.create_room_with(&[Bob]).await;
    scenario.client(Bob).decryption_time = Duration::from_millis(2500);
    scenario.race([Say(Ann), React(Bob), Say(Ann)]).await;
}

#[tokio::test]
async fn a_client_that_lags_is_not_told_of_each_line_and_misses_none() {
    scene("", &[Bob], async |scenario| {
        // Nothing is held back from a client that has yet to fetch.
        scenario.play([Say(Ann)]).await;
        scenario.client(Bob).heard.clear();
        scenario.race([Say(Ann); 60]).await;
        let heard = &scenario.clients[&Bob].heard;
        assert!(heard.len() < 40, "{heard:?}");
    })
    .await;
}

#[tokio::test]
async fn a_stream_of_new_aliases_floods_nobody_and_the_last_one_arrives() {
    scene("", &[Bob], async |scenario| {
        scenario.client(Ann).heard.clear();
        let mut alias = String::new();
        for number in 0..100 {
            let request = UpdateProfileRequest { alias: number.to_string() };
            if scenario.clients[&Bob].patch("me", request).await.status == 200 {
                alias = number.to_string();
            }
        }
        let (room, started) = (scenario.room().id, Instant::now());
        let ann = scenario.client(Ann);
        while ann.listing(room).unwrap().members[1].alias != alias {
            assert!(started.elapsed() < TIMEOUT, "Ann never learns of the alias");
            ann.listen().await;
        }
        assert!(ann.heard.len() < 70, "{}", ann.heard.len());
    })
    .await;
}
