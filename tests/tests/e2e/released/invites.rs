//! Two invites at once: Cy's, and then Dee's.

use std::thread;

use super::scenario::Step::*;
use super::scenario::Who::*;
use super::scenario::{Scenario, Step, Who};
use super::{CASTS, scene};
use crate::properties::runtime;

/// How the two invites end, Cy's first.
const ENDINGS: [[&[Step]; 2]; 5] = [
    [&[Accept(Cy)], &[Accept(Dee)]],
    [&[Decline(Cy)], &[Accept(Dee)]],
    [&[Accept(Cy)], &[Decline(Dee)]],
    [&[ExpireInvite(Cy), Cleanup], &[Accept(Dee)]],
    [&[Accept(Cy)], &[ExpireInvite(Dee), Cleanup]],
];

/// What happens between the two invites, and again between their ends.
type Interlude = Option<fn(Who) -> Step>;

const INTERLUDES: [Interlude; 3] = [None, Some(Say), Some(Rotate)];

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    AdminAlone,
    OneAdmin,
    TwoAdmins,
}

/// Every ending in both orders. The interludes take turns, starting with number `shift`.
async fn two_invites(setting: Setting, shift: usize) {
    let (guests, other): (&[Who], _) =
        if setting == Setting::AdminAlone { (&[], Ann) } else { (&[Bob], Bob) };
    for cast in CASTS {
        let mut scenario = Scenario::new("", &cast).await;
        let orders = ENDINGS.into_iter().flat_map(|[cy, dee]| [[cy, dee], [dee, cy]]);
        for ([first, second], interlude) in orders.zip(INTERLUDES.iter().cycle().skip(shift)) {
            let interlude = interlude.map(|step| step(other));
            scenario.create_room_with(guests).await;
            let inviter = if setting == Setting::TwoAdmins {
                scenario.play([Promote(Ann, Bob)]).await;
                Bob
            } else {
                Ann
            };
            scenario.play([Invite(Ann, Cy)].into_iter().chain(interlude)).await;
            scenario.play([Invite(inviter, Dee)]).await;
            scenario
                .play(first.iter().copied().chain(interlude).chain(second.iter().copied()))
                .await;
            scenario.everyone_speaks().await;
        }
    }
}

#[tokio::test]
async fn into_a_room_of_one() {
    two_invites(Setting::AdminAlone, 0).await;
}

#[tokio::test]
async fn from_one_admin_into_a_room_of_several() {
    two_invites(Setting::OneAdmin, 1).await;
}

#[tokio::test]
async fn from_two_admins() {
    two_invites(Setting::TwoAdmins, 2).await;
}

/// The six combinations that the tests above leave out. They mostly wait, so each has a thread.
#[test]
#[ignore = "takes minutes"]
fn drill_every_ending_with_every_interlude() {
    let settings = [Setting::AdminAlone, Setting::OneAdmin, Setting::TwoAdmins];
    thread::scope(|scope| {
        for (tested, setting) in settings.into_iter().enumerate() {
            for shift in (0..INTERLUDES.len()).filter(|shift| *shift != tested) {
                scope.spawn(move || runtime().block_on(two_invites(setting, shift)));
            }
        }
    });
}

/// Both inviters would answer with a commit from the same epoch.
#[tokio::test]
async fn those_of_two_admins_expire_together() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Promote(Ann, Bob), Invite(Ann, Cy), Invite(Bob, Dee)]).await;
        scenario.play([ExpireInvite(Cy), ExpireInvite(Dee), Cleanup, Cleanup]).await;
        assert_eq!(scenario.room().epoch, 6, "a founding, three invites and two rotations");
    })
    .await;
}

#[tokio::test]
async fn both_are_accepted_at_the_same_moment() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy), Invite(Ann, Dee), Rotate(Bob)]).await;
        scenario.race([Accept(Dee), Accept(Cy), Say(Bob)]).await;
    })
    .await;
}

/// Each inviter answers with a commit, so the second must first have had the other's.
#[tokio::test]
async fn those_of_two_admins_are_declined_at_the_same_moment() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Promote(Ann, Bob), Invite(Ann, Cy), Invite(Bob, Dee)]).await;
        scenario.race([Decline(Cy), Decline(Dee)]).await;
        assert_eq!(scenario.room().epoch, 6, "a founding, three invites and two rotations");
    })
    .await;
}

#[tokio::test]
async fn one_is_declined_just_after_another_members_commit() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy)]).await;
        scenario.race([Rotate(Bob), Decline(Cy)]).await;
    })
    .await;
}

#[tokio::test]
async fn one_is_declined_while_the_inviter_is_pages_behind_a_commit() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy)]).await;
        scenario.race([Say(Bob); 320].into_iter().chain([Rotate(Bob), Decline(Cy)])).await;
    })
    .await;
}

#[tokio::test]
async fn more_expire_than_the_inviter_may_commit_in_a_minute() {
    scene("", &[Bob], async |scenario| {
        scenario.play([Invite(Ann, Cy), Invite(Ann, Dee)]).await;
        scenario.reconfigure("messages_per_minute = 1");
        scenario.race([ExpireInvite(Cy), ExpireInvite(Dee), Cleanup]).await;
        scenario.reconfigure("");
    })
    .await;
}

#[tokio::test]
async fn one_comes_while_its_invitee_is_away_and_another_is_accepted_by_a_client_that_then_dies() {
    scene("", &[], async |scenario| {
        scenario.play([Quit(Bob), Invite(Ann, Bob), Start(Bob), Invite(Ann, Cy), Say(Ann)]).await;
        scenario.play([AcceptAndQuit(Cy), Accept(Bob), Rotate(Bob), Say(Bob), Start(Cy)]).await;
    })
    .await;
}
