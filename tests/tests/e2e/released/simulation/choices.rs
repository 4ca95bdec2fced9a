//! The steps that the simulation may take next.
//!
//! What no server can mend is left out:
//! - A commit from a GUI that has been served the one before it, but is still decrypting that page.
//! - After a crash, the second of two commits from one epoch. The server can no longer tell.
//! - Anything that a member says or commits while they are cut off. The others see errors.
//! - A reset with an invite waiting, or with lines unread. It wipes the keys to both.
//! - Chat in a room where a terminal client's cursor is 0, as it joins another. It throws that page
//!   away too, so a race stays in one room.
//! - Commits that expire while a member is away, where `keep_commits` is 0.
//!
//! Three more things are excused. A line that races with an invite or a reset is from an epoch that
//! the newcomer never had. A line may show again, as an error, after a crash. And a terminal
//! client that won't reopen its stream is restarted by its user.

use conclave_tests::client::Kind;

use super::Retention;
use crate::released::scenario::Step::{self, *};
use crate::released::scenario::{Disk, Scenario, Who};

const MOST_ROOMS: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Moment {
    /// Every client has handled its events.
    Settled,
    /// Other steps have been taken since.
    Race,
    Maintenance,
    LittleSpace,
}

/// The steps of each kind, with that kind's weight.
pub(super) fn possible_steps(
    scenario: &Scenario,
    retention: Retention,
    moment: Moment,
) -> Vec<(usize, Vec<Step>)> {
    let (room, clients) = (scenario.room(), &scenario.clients);
    let mut present = scenario.present();
    if moment == Moment::Maintenance {
        // A client that gives its name is told at once to come back later.
        present.retain(|who| clients[who].kind != Kind::Correct);
    }
    let those = |test: &dyn Fn(&Who) -> bool| -> Vec<Who> {
        present.iter().copied().filter(test).collect()
    };
    let each = |step: fn(Who) -> Step, people: &[Who]| -> Vec<Step> {
        people.iter().copied().map(step).collect()
    };
    let pairs = |step: fn(Who, Who) -> Step, actors: &[Who], test: &dyn Fn(&Who) -> bool| {
        let targets = clients.keys().filter(|who| test(who));
        let pairs = targets.flat_map(|&who| actors.iter().map(move |&actor| (actor, who)));
        pairs.filter(|(actor, who)| actor != who).map(|(actor, who)| step(actor, who)).collect()
    };
    let raced = |test: fn(&Step) -> bool| scenario.race.iter().any(test);
    let epoch_of = |who: &Who| clients[who].epoch(room.id);
    let is_invited = |who: &Who| scenario.rooms.iter().any(|room| room.invites.contains_key(who));

    let healthy = those(&|who| room.healthy().contains(who));
    let speakers = those(&|who| healthy.contains(who) && epoch_of(who) >= Some(room.leaves[who]));
    // An inviter answers these with a commit, at a moment that the server chooses.
    let answer_is_due = raced(|step| matches!(step, Decline(_) | Cancel(..)));
    let is_current = |who: &Who| epoch_of(who) == Some(room.epoch);
    let committers = those(&|who| !answer_is_due && healthy.contains(who) && is_current(who));
    let admins = those(&|who| committers.contains(who) && room.admins.contains(who));
    let invitees = those(&|who| room.invites.contains_key(who));
    let resetters = those(&|who| room.members.contains(who) && !is_invited(who));
    // Those whose commit may be refused, and who would leave the room someone to rotate its keys.
    let expendable = those(&|who| {
        healthy.contains(who)
            && room.healthy().len() > 2
            && clients[who].kind.is_released()
            && !room.invites.values().any(|inviter| inviter == who)
            && !scenario.owes_answer(*who)
    });
    let leavers = those(&|who| room.members.contains(who) && room.healthy() != [*who]);
    let is_kickable = |who: &Who| room.members.contains(who) || room.is_gone(who);
    let is_invitable = |who: &Who| !room.leaves.contains_key(who);

    let mut kinds = vec![(30, each(Say, &speakers))];
    if moment == Moment::LittleSpace {
        let rotators = if scenario.disk == Disk::Full { &expendable } else { &committers };
        let released = |who: &Who| clients[who].kind.is_released();
        let is_told = |inviter: &Who| released(inviter) && present.contains(inviter);
        let decliners = those(&|who| room.invites.get(who).is_some_and(is_told));
        let heeds_warning = |who: &Who| released(who) && !scenario.warned_of_reset.contains(who);
        kinds.extend([
            (5, vec![RestartServer]),
            (20, each(Rotate, rotators)),
            (40, each(Decline, &decliners)),
            (10, each(Reset, &those(&|who| resetters.contains(who) && heeds_warning(who)))),
        ]);
        return kinds;
    }
    kinds.extend([
        (20, pairs(Invite, &admins, &is_invitable)),
        (14, each(Accept, &invitees)),
        (6, each(Rotate, &committers)),
    ]);
    if moment == Moment::Maintenance {
        kinds.push((10, pairs(Kick, &admins, &is_kickable)));
        kinds.push((1, each(Quit, &Vec::from_iter(clients.keys().copied()))));
        return kinds;
    }
    kinds.extend([
        (3, each(Quit, &present)),
        (4, vec![Cleanup]),
        (2, vec![RestartServer]),
        (1, vec![CrashServer]),
    ]);
    if moment == Moment::Race {
        let is_in_doubt = answer_is_due || raced(|step| *step == CrashServer);
        let is_late = |who: &Who| {
            let client = &clients[who];
            speakers.contains(who) && !is_current(who) && !client.is_fetching()
        };
        kinds.extend([
            (30, each(React, &present)),
            (15, each(Reopen, &those(&|who| !clients[who].is_listening()))),
            (
                3,
                each(
                    Rotate,
                    &those(&|who| !is_in_doubt && expendable.contains(who) && is_late(who)),
                ),
            ),
        ]);
        return kinds;
    }

    let (everyone, away): (Vec<_>, Vec<_>) =
        (clients.keys().copied().collect(), scenario.away.iter().copied().collect());
    let may_age =
        retention.by_age && (away.is_empty() || retention.settings.contains("keep_commits"));
    let wants_room =
        if room.healthy().is_empty() || room.admins.is_subset(&room.cut_off) { 30 } else { 2 };
    let can_be_mended =
        |who: &Who| room.cut_off.contains(who) && scenario.may_rejoin(room, *who) != Some(false);
    let plain_members = those(&|who| expendable.contains(who) && !room.admins.contains(who));
    let is_promotable = |who: &Who| room.members.contains(who) && !room.admins.contains(who);
    kinds.extend([
        (5, each(Decline, &invitees)),
        (1, each(AcceptAndQuit, &invitees)),
        (1, each(ExpireInvite, &room.invites.keys().copied().collect::<Vec<_>>())),
        (1, pairs(Cancel, &admins, &|who| room.invites.contains_key(who))),
        (4, pairs(Promote, &admins, &is_promotable)),
        (4, pairs(Kick, &admins, &|who| room.members.contains(who))),
        (10, pairs(Kick, &admins, &|who| room.is_gone(who))),
        (2, pairs(Kick, &plain_members, &|who| room.members.contains(who))),
        (usize::from(room.members.len() > 1) * 2, each(Leave, &leavers)),
        (5, each(Reset, &resetters)),
        (20, each(Reset, &those(&|who| resetters.contains(who) && can_be_mended(who)))),
        (15, each(Start, &away)),
        (3, each(LogIn, &everyone)),
        (3, vec![Maintenance]),
        (5, vec![SetDisk(Disk::InReserve), SetDisk(Disk::Full)]),
        (usize::from(may_age) * 6, vec![AgeMessages]),
        (usize::from(scenario.rooms.len() < MOST_ROOMS) * wants_room, each(CreateRoom, &present)),
    ]);
    kinds
}
