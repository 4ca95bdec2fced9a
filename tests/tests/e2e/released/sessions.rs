//! Logging in again, and staying logged in.

use conclave_tests::TestServer;
use conclave_tests::client::{Client, Kind, Shown};

use super::scenario::Scenario;
use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;
use crate::DAY;

#[tokio::test]
async fn logging_in_again_shows_no_old_line_as_an_error() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Say(Ann), Say(Bob), Rotate(Ann), Say(Ann), LogIn(Bob), LogIn(Bob)]).await;
        scenario.play([Say(Ann), Quit(Bob), Say(Ann), RestartServer, LogIn(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn logging_in_again_brings_the_line_that_a_send_jumped_over() {
    for kind in Kind::RELEASED {
        let mut scenario = Scenario::new("", &[Kind::Terminal010, kind]).await;
        scenario.create_room_with(&[Bob]).await;
        scenario.race([Say(Ann), Say(Bob), LogIn(Bob)]).await;
        scenario.everyone_speaks().await;
    }
}

/// A founder has had no reason to fetch yet.
#[tokio::test]
async fn logging_in_again_brings_the_line_that_a_send_jumped_over_before_any_fetch() {
    scene("", &[Bob], async |scenario| {
        scenario.race([Say(Bob), Say(Ann), LogIn(Ann)]).await;
    })
    .await;
}

#[tokio::test]
async fn an_admins_command_logs_nobody_out() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Promote(Bob, Bob)]).await;
        scenario.assert_refused(403, "not an admin");
    })
    .await;
}

#[tokio::test]
async fn someone_is_invited_after_moving_to_a_new_device() {
    scene("", &[], async |scenario| {
        scenario.play([NewDevice(Bob), Invite(Ann, Bob), Accept(Bob)]).await;
        assert_eq!(scenario.room().healthy(), [Ann, Bob]);
    })
    .await;
}

#[tokio::test]
async fn a_member_on_a_new_device_rejoins_by_a_reset() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Say(Ann), NewDevice(Bob), Reset(Bob)]).await;
        assert_eq!(scenario.room().healthy(), [Ann, Bob]);
    })
    .await;
}

#[tokio::test]
async fn with_sliding_sessions_someone_who_chats_is_never_logged_out() {
    for is_sliding in [true, false] {
        let server = TestServer::in_process(&format!("sliding_sessions = {is_sliding}"));
        let mut ann = Client::register(&server, "ann", Kind::Terminal011).await;
        let room = ann.create_room("room").await;
        ann.quit();
        for _ in 0..2 {
            server.advance(5 * DAY);
            let _ = ann.say(room, "still here").await;
        }
        assert_eq!(ann.screen.contains(&Shown::LoggedOut), !is_sliding);
    }
}
