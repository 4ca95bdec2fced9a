//! What docs/fix/troubleshooting.md tells people to do.

use super::scenario::Disk::*;
use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

#[tokio::test]
async fn someone_who_declined_or_left_is_kicked_and_can_then_be_invited_again() {
    scene("", &[Cy], async |scenario| {
        scenario.play([Invite(Ann, Bob), Decline(Bob), Leave(Cy)]).await;
        for who in [Bob, Cy] {
            scenario.play([Invite(Ann, who)]).await;
            assert!(scenario.room().is_gone(&who));
            scenario.play([Kick(Ann, who), Invite(Ann, who), Accept(who)]).await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_muted_member_who_rotated_is_unmuted_and_resets() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Mute(Bob), Rotate(Bob), Reset(Bob)]).await;
        scenario.assert_refused(409, "muted");
        scenario.play([Unmute(Bob), Reset(Bob)]).await;
        assert_eq!(scenario.room().cut_off, [].into());
    })
    .await;
}

#[tokio::test]
async fn someone_who_reset_with_an_invite_waiting_accepts_it_and_resets_again() {
    scene("", &[], async |scenario| {
        scenario.play([Invite(Ann, Bob), Reset(Bob), Accept(Bob), Reset(Bob)]).await;
        assert_eq!(scenario.room().healthy(), [Ann, Bob]);
    })
    .await;
}

#[tokio::test]
async fn a_client_that_was_started_while_the_server_was_down_is_restarted() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Say(Ann), Say(Bob), Rotate(Ann), Quit(Bob), StartInVain(Bob)]).await;
        scenario.play([Say(Ann), Start(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn when_everyone_is_cut_off_one_member_rotates_and_the_others_reset() {
    scene("", &[Bob], async |scenario| {
        scenario.play([SetDisk(Full), Rotate(Ann), Rotate(Bob), SetDisk(Roomy)]).await;
        assert_eq!(scenario.room().healthy(), []);
        let report = scenario.server.ctl("--json doctor --quick").stdout;
        assert!(
            report.contains(r#""Ann types /rotate in #room0; then Bob types /reset""#),
            "{report}"
        );
        scenario.play([Rotate(Ann), Reset(Bob)]).await;
        assert_eq!(scenario.room().healthy(), [Ann, Bob]);
    })
    .await;
}

#[tokio::test]
async fn an_abuser_is_suspended_then_kicked_and_then_banned() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Quit(Cy)]).await;
        scenario.server.json("user suspend Cy");
        scenario.play([Kick(Ann, Cy)]).await;
        scenario.play([Ban(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn after_a_restore_one_member_rotates_and_then_the_others_reset() {
    scene("", &[Bob, Cy, Dee], async |scenario| {
        scenario.play([Say(Ann), Quit(Cy), Quit(Dee)]).await;
        scenario.server.json("backup create safe.db");
        scenario.play([Rotate(Bob)]).await;
        scenario.server.stop();
        scenario.lose_streams();
        scenario.server.json("backup restore safe.db");
        scenario.server.start();

        scenario.rooms[0].cut_off = [Cy, Dee].into();
        // The backup may not hold how far Bob had read.
        scenario.lines.excuse_errors(Bob);
        scenario.race([Ann, Bob, Cy, Dee].map(LogIn)).await;
        scenario.play([Rotate(Ann), Reset(Cy), Rotate(Cy), Reset(Dee), Rotate(Dee)]).await;
        assert_eq!(scenario.room().cut_off, [].into());
    })
    .await;
}
