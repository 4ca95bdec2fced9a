//! A commit that the server refuses leaves its author on a fork, which must not become the group.

use conclave_tests::client::Kind;

use super::scenario::Scenario;
use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

#[tokio::test]
async fn the_second_of_two_commits_from_one_epoch_is_refused_and_a_reset_mends_it() {
    for between in [None, Some(RestartServer)] {
        scene("", &[Bob, Cy], async |scenario| {
            scenario.race([Rotate(Ann)].into_iter().chain(between).chain([Rotate(Bob)])).await;
            scenario.assert_refused(409, "/reset");
            scenario.play([Say(Ann), Reset(Bob)]).await;
            assert_eq!(scenario.room().cut_off, [].into());
        })
        .await;
    }
}

#[tokio::test]
async fn someone_who_rotates_while_cut_off_cannot_rejoin_their_own_fork() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Kick(Bob, Cy)]).await;
        scenario.assert_refused(403, "not an admin");
        scenario.play([Rotate(Bob), Reset(Bob)]).await;
        scenario.assert_refused(409, "/rotate");
        scenario.play([Rotate(Ann), Reset(Bob)]).await;
        assert_eq!(scenario.room().cut_off, [].into());
    })
    .await;
}

#[tokio::test]
async fn a_commit_straight_after_a_crash_is_never_refused() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Rotate(Ann)]).await;
        scenario.race([CrashServer, Rotate(Bob)]).await;
        scenario.play([Rotate(Ann), Reset(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_correct_client_that_loses_a_race_just_commits_again() {
    let mut scenario = Scenario::new("", &[Kind::Terminal010, Kind::Lookalike]).await;
    scenario.create_room_with(&[Bob]).await;
    scenario.race([Rotate(Ann), Rotate(Bob)]).await;
    scenario.play([Rotate(Bob)]).await;
    assert_eq!(scenario.room().healthy(), [Ann, Bob]);
    scenario.everyone_speaks().await;
}
