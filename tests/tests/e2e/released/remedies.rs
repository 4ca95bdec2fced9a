//! What docs/troubleshooting.md tells people to do.

use conclave_tests::client::Client;

use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

#[tokio::test]
#[should_panic = "DuplicateLeafData"]
async fn someone_who_declined_cannot_be_invited_again() {
    scene("", &[], async |scenario| {
        scenario.play([Invite(Ann, Bob), Decline(Bob), Invite(Ann, Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_muted_member_who_rotated_is_unmuted_and_resets() {
    scene("", &[Bob, Cy], async |scenario| {
        let room = scenario.room().id;
        scenario.server.json("group mute room0 Bob");
        scenario.client(Bob).try_rotate(room).await.is(403);
        assert!(scenario.clients[&Bob].epoch(room) > scenario.clients[&Ann].epoch(room));
        scenario.server.json("group unmute room0 Bob");
        scenario.play([Reset(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn an_abuser_is_suspended_then_kicked_and_then_banned() {
    scene("", &[Bob, Cy], async |scenario| {
        scenario.play([Quit(Cy)]).await;
        scenario.server.json("user suspend Cy");
        scenario.play([Kick(Ann, Cy)]).await;
        scenario.server.json("group ban room0 Cy");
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
        scenario.clients.values_mut().for_each(Client::lose_stream);
        scenario.server.json("backup restore safe.db");
        scenario.server.start();

        scenario.rooms[0].keyless = [Cy, Dee].into();
        scenario.race([Ann, Bob, Cy, Dee].map(LogIn)).await;
        scenario.play([Rotate(Ann), Reset(Cy), Rotate(Cy), Reset(Dee), Rotate(Dee)]).await;
        assert_eq!(scenario.room().keyless, [].into());
    })
    .await;
}
