//! Three to six people, with all kinds of client, take random steps in a few rooms.
//!
//! To repeat a seed: `CONCLAVE_SEED=7 cargo test --workspace --test e2e simulation`.

use std::env;
use std::time::{Duration, Instant};

use conclave_tests::client::Kind;
use sha2::{Digest, Sha256};

use super::scenario::Step::{self, *};
use super::scenario::{Scenario, Who};

/// The seeds below this are short. There is one for each kind of retention.
const QUICK_SEEDS: u64 = RETENTIONS.len() as u64;
const DRILL: Duration = Duration::from_secs(180);
const MOST_ROOMS: usize = 4;

#[derive(Clone, Copy)]
struct Retention {
    settings: &'static str,
    group_expiry: Option<i64>,
    by_age: bool,
}

const RETENTIONS: [Retention; 5] = [
    Retention { settings: "", group_expiry: None, by_age: false },
    Retention { settings: "message_retention = '0'", group_expiry: None, by_age: false },
    Retention { settings: "", group_expiry: Some(0), by_age: false },
    Retention { settings: "", group_expiry: Some(3600), by_age: true },
    Retention {
        settings: "message_retention = '1h'\nkeep_commits = 1000",
        group_expiry: None,
        by_age: true,
    },
];

#[tokio::test]
async fn people_who_act_at_random_stay_in_step() {
    let chosen = env::var("CONCLAVE_SEED").ok().map(|seed| seed.parse().expect("CONCLAVE_SEED"));
    for seed in chosen.map_or(0..QUICK_SEEDS, |seed| seed..seed + 1) {
        simulate(seed).await;
    }
}

/// Goes on from `CONCLAVE_SEED`, if that is set.
#[tokio::test]
#[ignore = "takes three minutes"]
async fn drill_people_who_act_at_random_stay_in_step_for_long() {
    let first = env::var("CONCLAVE_SEED").map_or(QUICK_SEEDS, |seed| seed.parse().unwrap());
    let started = Instant::now();
    for seed in (first..).take_while(|_| started.elapsed() < DRILL) {
        simulate(seed).await;
    }
}

async fn simulate(seed: u64) {
    let mut rng = SeededRng { seed, draws: 0 };
    let retention = RETENTIONS[(seed % QUICK_SEEDS) as usize];
    let others = [Kind::Terminal, Kind::Gui, Kind::Correct, Kind::Lookalike];
    let mut kinds = vec![Kind::Terminal, Kind::Gui, rng.pick(&others[2..])];
    kinds.extend((0..rng.below(4)).map(|_| rng.pick(&others)));
    let first = rng.below(kinds.len());
    kinds.rotate_left(first);

    let mut scenario = Scenario::new(retention.settings, &kinds).await;
    scenario.title = format!("CONCLAVE_SEED={seed}: {}", scenario.title);
    let mut simulation = Simulation { scenario, rng, retention, is_long: seed >= QUICK_SEEDS };
    simulation.create_room(Who::Ann).await;
    for _ in 0..if simulation.is_long { 120 } else { 50 } {
        simulation.round().await;
    }
    let Simulation { mut scenario, .. } = simulation;
    scenario.play(scenario.away.clone().into_iter().map(Start)).await;
    for index in 0..scenario.rooms.len() {
        scenario.perform(InRoom(index)).await;
        scenario.everyone_speaks().await;
    }
    println!("seed {seed}: {} lines, {} deleted", scenario.lines.0.len(), scenario.deleted_entries);
}

struct Simulation {
    scenario: Scenario,
    rng: SeededRng,
    retention: Retention,
    is_long: bool,
}

impl Simulation {
    /// One step, often with others racing it, and then things settle.
    async fn round(&mut self) {
        if self.scenario.rooms.len() > 1 && self.rng.below(5) == 0 {
            self.scenario.perform(InRoom(self.rng.below(self.scenario.rooms.len()))).await;
        }
        match self.choose(true) {
            CreateRoom(who) => return self.create_room(who).await,
            step @ (ExpireInvite(_) | AgeMessages) => {
                return self.scenario.race([step, Cleanup]).await;
            }
            // More than a page, now and then.
            step @ Say(_) if self.is_long && self.rng.below(40) == 0 => {
                return self.scenario.race([step; 110]).await;
            }
            step => self.scenario.perform(step).await,
        }
        while self.rng.below(5) < 3 {
            let step = self.choose(false);
            self.scenario.perform(step).await;
        }
        self.scenario.settle().await;
    }

    async fn create_room(&mut self, who: Who) {
        let expiry = self.retention.group_expiry.map(|seconds| SetExpiry(who, seconds));
        self.scenario.race([CreateRoom(who)].into_iter().chain(expiry)).await;
    }

    /// Picks a kind of step by its weight, and then one of that kind.
    ///
    /// What no server can mend is left out:
    /// - Two commits from one epoch. The released clients apply a commit before they post it, and
    ///   use no guard. So a race has one commit at most, and its author has had the last.
    /// - Any commit that the server must refuse, such as a kick by someone who is no admin.
    /// - Inviting someone who declined or left, or whose invite lapsed. MLS refuses a second leaf.
    /// - A reset with an invite waiting, or with lines unread. It wipes the keys to both.
    /// - Chat that lands between `MemberRemoved` or `IdentityReset` and the terminal client's
    ///   fetch for it, which looks like any other fetch and is thrown away.
    /// - Chat in a room where a terminal client's cursor is 0, as it joins another: likewise. So a
    ///   race stays in one room.
    /// - A kick while its target has a fetch to make. That gets 401, and 0.1.1 logs out.
    /// - Commits that expire while a member is away, where `keep_commits` is 0.
    ///
    /// Three more things are excused. A line that races with an invite or a reset is from
    /// an epoch that the newcomer never had. A line may show again, as an error, after logging in,
    /// after a crash, or in a GUI if it races with a kick or a reset. And a terminal client that
    /// won't reopen its stream is restarted by its user.
    fn choose(&mut self, opens_race: bool) -> Step {
        let Self { scenario, retention, .. } = &*self;
        let (room, present) = (scenario.room(), scenario.present());
        let those = |test: &dyn Fn(&Who) -> bool| -> Vec<Who> {
            present.iter().copied().filter(test).collect()
        };
        let raced = |test: fn(&Step) -> bool| scenario.race.iter().any(test);
        let epoch_of = |who: &Who| scenario.clients[who].epoch(room.id);

        let members = those(&|who| room.members.contains(who));
        // Others are told of a commit first, and fetch any chat with it.
        let is_terminal = |who: &Who| scenario.clients[who].kind == Kind::Terminal;
        let terminal_may_discard = scenario.race.iter().any(|step| match step {
            Leave(_) => members.iter().any(is_terminal),
            Kick(admin, _) => is_terminal(admin),
            _ => false,
        });
        let speakers = those(&|who| {
            members.contains(who)
                && epoch_of(who) >= Some(room.leaves[who])
                && !terminal_may_discard
        });
        let may_commit = !raced(|step| {
            matches!(step, Invite(..) | Rotate(_) | Kick(..) | Reset(_) | Decline(_) | Cancel(..))
        });
        let committers =
            those(&|who| may_commit && members.contains(who) && epoch_of(who) == Some(room.epoch));
        let admins = those(&|who| committers.contains(who) && room.admins.contains(who));
        let by_admin = |step: fn(Who, Who) -> Step, test: &dyn Fn(&Who) -> bool| -> Vec<Step> {
            let targets = scenario.clients.keys().filter(|who| test(who));
            let pairs = targets.flat_map(|&who| admins.iter().map(move |&admin| (admin, who)));
            pairs.filter(|(admin, who)| admin != who).map(|(admin, who)| step(admin, who)).collect()
        };
        let each = |step: fn(Who) -> Step, people: &[Who]| -> Vec<Step> {
            people.iter().copied().map(step).collect()
        };
        let invitees = those(&|who| room.invites.contains_key(who));
        let streamless = those(&|who| !scenario.clients[who].is_listening());

        let mut kinds = vec![
            (30, each(Say, &speakers)),
            (20, by_admin(Invite, &|who| !room.leaves.contains_key(who))),
            (14, each(Accept, &invitees)),
            (6, each(Rotate, &committers)),
            (3, each(Quit, &present)),
            (4, vec![Cleanup]),
            (2, vec![RestartServer]),
            (1, vec![CrashServer]),
        ];
        if opens_race {
            let (everyone, away): (Vec<_>, Vec<_>) = (
                scenario.clients.keys().copied().collect(),
                scenario.away.iter().copied().collect(),
            );
            let is_invited =
                |who: &Who| scenario.rooms.iter().any(|room| room.invites.contains_key(who));
            let may_age = retention.by_age
                && (away.is_empty() || retention.settings.contains("keep_commits"));
            let is_spent = room.leaves.len() == everyone.len() && room.members.len() < 3;
            let wants_room = if is_spent || room.members.is_empty() { 30 } else { 2 };
            kinds.extend([
                (2, each(Decline, &invitees)),
                (1, each(ExpireInvite, &room.invites.keys().copied().collect::<Vec<_>>())),
                (1, by_admin(Cancel, &|who| room.invites.contains_key(who))),
                (
                    4,
                    by_admin(Promote, &|who| {
                        room.members.contains(who) && !room.admins.contains(who)
                    }),
                ),
                (5, by_admin(Kick, &|who| room.members.contains(who))),
                (usize::from(room.members.len() > 1) * 2, each(Leave, &members)),
                (5, each(Reset, &those(&|who| members.contains(who) && !is_invited(who)))),
                (
                    20,
                    each(
                        Reset,
                        &those(&|who| {
                            room.keyless.contains(who)
                                && !room.a_reset_would_fork()
                                && !is_invited(who)
                        }),
                    ),
                ),
                (15, each(Start, &away)),
                (2, each(LogIn, &everyone)),
                (usize::from(may_age) * 6, vec![AgeMessages]),
                (
                    usize::from(scenario.rooms.len() < MOST_ROOMS) * wants_room,
                    each(CreateRoom, &present),
                ),
            ]);
        } else {
            kinds.extend([(30, each(React, &present)), (15, each(Reopen, &streamless))]);
        }
        kinds.retain(|(_, steps)| !steps.is_empty());
        let tickets: Vec<_> =
            kinds.iter().flat_map(|(weight, steps)| vec![steps; *weight]).collect();
        let steps = self.rng.pick(&tickets);
        self.rng.pick(steps)
    }
}

/// Hashes rather than a crate's generator, so that no update changes what a seed does.
struct SeededRng {
    seed: u64,
    draws: u64,
}

impl SeededRng {
    fn below(&mut self, bound: usize) -> usize {
        self.draws += 1;
        let hash = Sha256::digest(format!("{} {}", self.seed, self.draws));
        usize::from(u16::from_be_bytes([hash[0], hash[1]])) % bound
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}
