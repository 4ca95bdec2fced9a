//! What docs/troubleshooting.md tells people to do.

use conclave_tests::client::Client;

use super::scene;
use super::stage::Step::*;
use super::stage::Who::*;

#[tokio::test]
#[should_panic = "DuplicateLeafData"]
async fn someone_who_declined_cannot_be_invited_again() {
    scene("", &[], async |stage| {
        stage.play([Invite(Ann, Bob), Decline(Bob), Invite(Ann, Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn a_muted_member_who_rotated_is_unmuted_and_resets() {
    scene("", &[Bob, Cy], async |stage| {
        let room = stage.room().id;
        stage.site.json("group mute room0 Bob");
        stage.client(Bob).try_rotate(room).await.is(403);
        assert!(stage.clients[&Bob].epoch(room) > stage.clients[&Ann].epoch(room));
        stage.site.json("group unmute room0 Bob");
        stage.play([Reset(Bob)]).await;
    })
    .await;
}

#[tokio::test]
async fn an_abuser_is_suspended_then_kicked_and_then_banned() {
    scene("", &[Bob, Cy], async |stage| {
        stage.play([Quit(Cy)]).await;
        stage.site.json("user suspend Cy");
        stage.play([Kick(Ann, Cy)]).await;
        stage.site.json("group ban room0 Cy");
    })
    .await;
}

#[tokio::test]
async fn after_a_restore_one_member_rotates_and_then_the_others_reset() {
    scene("", &[Bob, Cy, Dee], async |stage| {
        stage.play([Say(Ann), Quit(Cy), Quit(Dee)]).await;
        stage.site.json("backup create safe.db");
        stage.play([Rotate(Bob)]).await;
        stage.site.stop();
        stage.clients.values_mut().for_each(Client::lose_stream);
        stage.site.json("backup restore safe.db");
        stage.site.start();

        stage.rooms[0].keyless = [Cy, Dee].into();
        stage.race([Ann, Bob, Cy, Dee].map(LogIn)).await;
        stage.play([Rotate(Ann), Reset(Cy), Rotate(Cy), Reset(Dee), Rotate(Dee)]).await;
        assert_eq!(stage.room().keyless, [].into());
    })
    .await;
}
