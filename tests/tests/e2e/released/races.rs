//! Sending with something still unfetched, which carries a released client's cursor past it.

use super::scene;
use super::stage::Step::*;
use super::stage::Who::*;

#[tokio::test]
async fn two_people_send_at_the_same_moment() {
    scene("", &[Bob, Cy], async |stage| {
        stage.race([Say(Ann), Say(Bob)]).await;
        stage.race([Say(Bob), Say(Ann), Say(Bob), Say(Cy), Say(Ann)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_line_or_a_commit_lands_while_a_third_person_is_fetching() {
    scene("", &[Bob, Cy], async |stage| {
        stage.race([Say(Ann), React(Cy), Say(Bob)]).await;
        stage.race([Say(Ann), React(Cy), Rotate(Bob)]).await;
        stage.play([Rotate(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn someone_sends_just_as_another_commits() {
    scene("", &[Bob, Cy], async |stage| stage.race([Rotate(Ann), Say(Bob), Say(Ann)]).await).await;
}

#[tokio::test]
async fn two_people_send_after_a_restart_before_their_streams_reopen() {
    for stop in [RestartServer, CrashServer] {
        scene("", &[Bob, Cy], async |stage| {
            stage.play([Say(Ann), Say(Bob)]).await;
            stage.race([stop, Say(Ann), Say(Bob)]).await;
        })
        .await;
    }
}

#[tokio::test]
async fn the_server_stops_just_after_two_people_sent() {
    for stop in [RestartServer, CrashServer] {
        scene("", &[Bob], async |stage| stage.race([Say(Ann), Say(Bob), stop]).await).await;
    }
}

#[tokio::test]
async fn the_server_restarts_in_the_middle_of_a_join() {
    scene("", &[Bob], async |stage| {
        stage.play([Invite(Ann, Cy), Invite(Ann, Dee), Rotate(Bob)]).await;
        stage.race([Accept(Cy), React(Cy), Accept(Dee), RestartServer]).await;
    })
    .await;
}
