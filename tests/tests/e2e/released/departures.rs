//! Kicks, leaving, deleted accounts and resets.

use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

#[tokio::test]
async fn a_kick_and_a_new_invite() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Say(Bob), Kick(Ann, Cy), Say(Bob), Rotate(Bob)]).await;
        scenario.play([Invite(Ann, Cy), Say(Bob), Accept(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_kick_and_a_new_invite_while_the_person_is_away() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Say(Bob), Quit(Cy), Say(Bob), Kick(Ann, Cy), Say(Bob)]).await;
        scenario.play([Invite(Ann, Cy), Rotate(Bob), Start(Cy), Accept(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_kick_while_another_member_is_away() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Quit(Bob), Say(Cy), Kick(Ann, Cy), Say(Ann)]).await;
    })
    .await;
}

#[tokio::test]
async fn leaving_with_a_member_away() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Quit(Cy), Say(Ann), Rotate(Ann), Leave(Ann), Say(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn deleting_an_account_with_a_member_away() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario
            .play([Quit(Cy), Say(Ann), Rotate(Ann), Say(Bob), DeleteAccount(Ann), Say(Bob)])
            .await;
    })
    .await;
}

#[tokio::test]
async fn the_second_of_two_resets_waits_for_a_rotation() {
    for second in [Bob, Cy] {
        scene("", &[Bob, Cy], async |scenario| {
            scenario.play([Say(Ann), Reset(Bob), Reset(second)]).await;
            assert_eq!(scenario.room().keyless, [second].into());
            scenario.play([Say(Ann), Rotate(Ann), Reset(second)]).await;
            assert_eq!(scenario.room().keyless, [].into());
        })
        .await;
    }
}

#[tokio::test]
async fn someone_alone_may_reset_twice_but_not_with_an_invite_pending() {
    scene("", &[], async |scenario| {
        scenario.play([Reset(Ann), Reset(Ann), Invite(Ann, Bob), Reset(Ann), Reset(Ann)]).await;
        assert_eq!(scenario.room().keyless, [Ann].into());
        scenario.play([Accept(Bob), Rotate(Bob), Reset(Ann)]).await;
        assert_eq!(scenario.room().keyless, [].into());
    })
    .await;
}
