//! Someone other than the committer is the first to speak, or to commit.

use super::scenario::Step;
use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scene;

/// Ann is the committer each time, and Bob follows her.
async fn bob_goes_first_after(commit: &[Step]) {
    for first in [Say(Bob), Rotate(Bob)] {
        scene("", &[Bob], async |scenario| {
            scenario.play(commit.iter().copied()).await;
            scenario.play([first]).await;
        })
        .await;
    }
}

#[tokio::test]
async fn after_a_join() {
    bob_goes_first_after(&[Invite(Ann, Cy), Accept(Cy)]).await;
}

#[tokio::test]
async fn after_a_rotation() {
    bob_goes_first_after(&[Rotate(Ann)]).await;
}

#[tokio::test]
async fn after_a_decline() {
    bob_goes_first_after(&[Invite(Ann, Cy), Decline(Cy)]).await;
}

#[tokio::test]
async fn after_an_expired_invite() {
    bob_goes_first_after(&[Invite(Ann, Cy), ExpireInvite(Cy), Cleanup]).await;
}

#[tokio::test]
async fn the_newcomer_goes_first() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy), Accept(Cy), Say(Cy)]).await;
        scenario.play([Invite(Ann, Dee), Accept(Dee), Rotate(Dee)]).await;
    })
    .await;
}

#[tokio::test]
async fn an_event_of_ours_prints_no_error() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Say(Bob)]).await;
        let (room, seq) = (scenario.room().id, scenario.lines.0[0].seq);
        scenario.clients[&Ann].act(room, &format!("messages/{seq}/delete"), ()).await.is(200);
    })
    .await;
}
