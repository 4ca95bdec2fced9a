//! Restarts, maintenance and a full disk, none of which may cost a member their place.

use super::scenario::Disk::*;
use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

#[tokio::test]
async fn the_server_is_stopped_in_the_middle_of_an_invite() {
    scene("", &[Bob], async |scenario| {
        scenario.play([InviteAsServerStops(Ann, Cy), Accept(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn an_invite_is_accepted_before_the_streams_have_reopened() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy), Say(Ann), Rotate(Ann)]).await;
        scenario.race([RestartServer, Accept(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_kick_waits_for_the_end_of_maintenance() {
    scene("", &[Bob, Cy], async |scenario| scenario.race([Maintenance, Kick(Ann, Cy)]).await).await;
}

#[tokio::test]
async fn a_decline_on_a_full_disk_is_answered_once_there_is_room() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy), SetDisk(Full), Decline(Cy)]).await;
        let epoch = scenario.room().epoch;
        scenario.play([SetDisk(Roomy)]).await;
        assert_eq!(scenario.room().epoch, epoch + 1);
    })
    .await;
}

#[tokio::test]
async fn commits_go_on_for_a_while_after_chat_has_stopped() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Invite(Ann, Dee), SetDisk(InReserve), Say(Ann)]).await;
        scenario.assert_refused(503, "");
        scenario.play([Decline(Dee), Kick(Ann, Cy), Rotate(Bob), Reset(Ann), SetDisk(Roomy)]).await;
        assert_eq!(scenario.room().healthy(), [Ann, Bob]);
    })
    .await;
}

#[tokio::test]
async fn on_a_full_disk_a_reset_keeps_its_keys_and_anyone_may_leave() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([SetDisk(Full), Reset(Bob), Leave(Cy), SetDisk(Roomy)]).await;
        assert_eq!(scenario.room().healthy(), [Ann, Bob]);
    })
    .await;
}
