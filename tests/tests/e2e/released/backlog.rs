//! Logs that are longer than a page.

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
