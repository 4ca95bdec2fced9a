//! Sending with something still unfetched, which carries a released client's cursor past it.

use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

#[tokio::test]
async fn two_people_send_at_the_same_moment() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.race([Say(Ann), Say(Bob)]).await;
        scenario.race([Say(Bob), Say(Ann), Say(Bob), Say(Cy), Say(Ann)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_line_or_a_commit_lands_while_a_third_person_is_fetching() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.race([Say(Ann), React(Cy), Say(Bob)]).await;
        scenario.race([Say(Ann), React(Cy), Rotate(Bob)]).await;
        scenario.play([Rotate(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn someone_sends_just_as_another_commits() {
    scene("", &[Bob, Cy], async |scenario| scenario.race([Rotate(Ann), Say(Bob), Say(Ann)]).await)
        .await;
}

#[tokio::test]
async fn two_people_send_after_a_restart_before_their_streams_reopen() {
    for stop in [RestartServer, CrashServer] {
        scene("", &[Bob, Cy], async |scenario| {
            scenario.play([Say(Ann), Say(Bob)]).await;
            scenario.race([stop, Say(Ann), Say(Bob)]).await;
        })
        .await;
    }
}

#[tokio::test]
async fn the_server_stops_just_after_two_people_sent() {
    for stop in [RestartServer, CrashServer] {
        scene("", &[Bob], async |scenario| scenario.race([Say(Ann), Say(Bob), stop]).await).await;
    }
}

#[tokio::test]
async fn the_server_restarts_in_the_middle_of_a_join() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy), Invite(Ann, Dee), Rotate(Bob)]).await;
        scenario.race([Accept(Cy), React(Cy), Accept(Dee), RestartServer]).await;
    })
    .await;
}
