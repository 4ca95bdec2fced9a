//! Cleanups that come while someone still needs what they might delete.

use super::scene;
use super::stage::Step::*;
use super::stage::Who::*;

const AFTER_FETCH: &str = "message_retention = '0'";

#[tokio::test]
async fn delete_after_fetch_with_an_invite_pending() {
    scene(AFTER_FETCH, &[Bob], async |stage| {
        stage.play([Invite(Ann, Cy), Say(Bob), Rotate(Bob), Say(Ann), Cleanup]).await;
        assert!(stage.deleted_entries >= 2);
        stage.race([Accept(Cy), Cleanup, React(Cy), Cleanup]).await;
    })
    .await;
}

#[tokio::test]
async fn delete_after_fetch_with_a_member_away() {
    scene("", &[Bob, Cy], async |stage| {
        stage.play([SetExpiry(Ann, 0), Say(Ann), Quit(Cy), Say(Bob), Rotate(Ann), Say(Bob)]).await;
        stage.play([Cleanup, Start(Cy), Cleanup]).await;
        assert_eq!(stage.site.json("group show room0")["messages"], 0);
    })
    .await;
}

#[tokio::test]
async fn delete_after_fetch_keeps_what_a_sender_jumped_over() {
    scene(AFTER_FETCH, &[Bob], async |stage| {
        stage.race([Say(Ann), Say(Bob), Say(Ann), React(Ann), Cleanup]).await;
        assert!(stage.deleted_entries > 0);
    })
    .await;
}

#[tokio::test]
async fn an_expiry_with_an_invite_pending() {
    scene("message_retention = '1h'", &[Bob], async |stage| {
        stage.play([Invite(Ann, Cy), Say(Bob), Rotate(Bob), Age, Cleanup]).await;
        assert!(stage.deleted_entries > 0);
        stage.race([Accept(Cy), Quit(Cy)]).await;
        stage.play([Rotate(Ann), Age, Cleanup]).await;
    })
    .await;
}
