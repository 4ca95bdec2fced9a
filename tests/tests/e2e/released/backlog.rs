//! Logs that are longer than a page.

use super::scene;
use super::stage::Step::*;
use super::stage::Who::*;

#[tokio::test]
async fn joining_a_room_with_pages_of_history() {
    scene("", &[Bob], async |stage| {
        stage.race([Say(Ann), Say(Bob)].repeat(110)).await;
        stage.play([Rotate(Bob), Invite(Ann, Cy), Accept(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn accepting_an_invite_that_is_pages_old() {
    scene("", &[], async |stage| {
        stage.play([Invite(Ann, Bob)]).await;
        stage.race([Say(Ann); 120]).await;
        stage.play([Rotate(Ann), Accept(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn coming_back_to_250_unread_messages() {
    scene("", &[Bob, Cy], async |stage| {
        stage.play([Quit(Bob), Quit(Cy)]).await;
        stage.race([Say(Ann); 250]).await;
        stage.play([Rotate(Ann), Start(Bob)]).await;
        // Cy doesn't wait for the last page.
        stage.race([Start(Cy), Say(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn logging_in_again_in_a_long_room() {
    scene("", &[Bob], async |stage| {
        // Bob's own lines show nothing, so a page of them alone would never move his cursor.
        stage.race([Say(Bob); 110]).await;
        stage.race([Say(Ann); 210]).await;
        stage.play([Quit(Bob), Say(Ann), Rotate(Ann), Say(Ann), LogIn(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn logging_in_again_after_saying_more_than_the_largest_page() {
    scene("", &[Bob], async |stage| {
        stage.play([Rotate(Ann)]).await;
        stage.race([Say(Bob); 510]).await;
        stage.play([Quit(Bob), Say(Ann), LogIn(Bob)]).await;
    })
    .await;
}
