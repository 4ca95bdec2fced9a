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

/// The terminal client throws away the chat that it fetches on hearing of any of these.
#[tokio::test]
async fn a_line_right_after_a_departure_or_a_reset() {
    scene("", &[Bob, Cy, Dee], async |scenario| {
        scenario.race([Reset(Dee), Say(Dee)]).await;
        scenario.race([Leave(Dee), Say(Ann)]).await;
        scenario.race([Kick(Ann, Cy), Say(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn someone_leaves_while_another_is_pages_behind() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.race([Say(Ann); 320].into_iter().chain([Leave(Cy)])).await;
    })
    .await;
}

#[tokio::test]
async fn a_kick_while_the_persons_stream_is_closed_does_not_log_them_out() {
    scene("", &[Bob], async |scenario| scenario.race([RestartServer, Kick(Ann, Bob)]).await).await;
}

#[tokio::test]
async fn whoever_has_gone_with_their_leaf_can_be_kicked() {
    scene("", &[Bob, Cy, Dee], async |scenario| {
        scenario.play([Ban(Cy), Kick(Ann, Cy), DeleteAccount(Dee), Kick(Ann, Dee)]).await;
        let (bob, room) = (&scenario.clients[&Bob], scenario.room().id);
        assert!([Cy, Dee].iter().all(|who| !bob.has_leaf(room, &scenario.user(*who))));
    })
    .await;
}

#[tokio::test]
async fn a_second_reset_keeps_its_keys_and_waits_for_a_rotation() {
    for second in [Bob, Cy] {
        scene("", &[Bob, Cy], async |scenario| {
            scenario.play([Say(Ann), Reset(Bob), Reset(second)]).await;
            scenario.assert_refused(409, "room0");
            scenario.play([Say(second), Rotate(Ann), Reset(second)]).await;
            assert_eq!(scenario.room().cut_off, [].into());
        })
        .await;
    }
}

#[tokio::test]
async fn someone_alone_may_reset_twice_but_with_an_invite_pending_only_by_insisting() {
    scene("", &[], async |scenario| {
        scenario.play([Reset(Ann), Reset(Ann), Invite(Ann, Bob), Reset(Ann), Reset(Ann)]).await;
        assert_eq!(scenario.room().cut_off, [].into());
        scenario.play([Reset(Ann)]).await;
        assert_eq!(scenario.room().cut_off, [Ann].into());
        scenario.play([Accept(Bob), Rotate(Bob), Reset(Ann)]).await;
        assert_eq!(scenario.room().cut_off, [].into());
    })
    .await;
}
