//! Plays steps with real clients on a real server, and checks what is expected each time
//! that things have settled.

mod expected;
mod operator;
mod perform;
mod refusals;
mod reports;
mod settle;
mod step;

use std::collections::{BTreeMap, BTreeSet};
use std::thread;

use conclave_tests::client::{Client, Failure, Kind};
use conclave_tests::{TestServer, User};

use expected::Lines;
pub(crate) use expected::Room;
use reports::Report;
pub(crate) use step::{Disk, Step, Who};

pub(crate) struct Scenario {
    pub(crate) server: TestServer,
    pub(crate) clients: BTreeMap<Who, Client>,
    /// Those whose client isn't running.
    pub(crate) away: BTreeSet<Who>,
    pub(crate) rooms: Vec<Room>,
    pub(crate) lines: Lines,
    pub(crate) disk: Disk,
    /// How many entries the cleanups have deleted.
    pub(crate) deleted_entries: u64,
    /// The steps since things last settled.
    pub(crate) race: Vec<Step>,
    /// What a failure prints first.
    pub(crate) title: String,
    settings: String,
    /// The index of the room in which steps happen.
    here: usize,
    history: Vec<Vec<Step>>,
    /// Those who have deleted their account.
    deleted: BTreeMap<Who, User>,
    /// How many `InviteDeclined` events each inviter must have heard.
    answers_due: BTreeMap<Who, usize>,
    /// Those whose reset has been refused, so that their next may go through.
    pub(crate) warned_of_reset: BTreeSet<Who>,
    /// What the operator was last told of each room.
    reports: BTreeMap<usize, Report>,
    is_in_maintenance: bool,
    /// Why the latest step failed, if it did.
    last_failure: Option<Failure>,
}

impl Scenario {
    /// With a client of each of `kinds`, for Ann, Bob and so on.
    pub(crate) async fn new(settings: &str, kinds: &[Kind]) -> Self {
        let title = format!("{kinds:?} with {settings:?}");
        let server = TestServer::spawn(settings);
        server.await_first_cleanup();
        let mut clients = BTreeMap::new();
        for (who, &kind) in Who::ALL.into_iter().zip(kinds) {
            clients.insert(who, Client::register(&server, &format!("{who:?}"), kind).await);
        }
        Self {
            server,
            clients,
            away: BTreeSet::new(),
            rooms: Vec::new(),
            lines: Lines::default(),
            disk: Disk::Roomy,
            deleted_entries: 0,
            race: Vec::new(),
            title,
            settings: settings.to_owned(),
            here: 0,
            history: Vec::new(),
            deleted: BTreeMap::new(),
            answers_due: BTreeMap::new(),
            warned_of_reset: BTreeSet::new(),
            reports: BTreeMap::new(),
            is_in_maintenance: false,
            last_failure: None,
        }
    }

    /// A new room of Ann's, which `guests` have joined.
    pub(crate) async fn create_room_with(&mut self, guests: &[Who]) {
        self.play([Step::CreateRoom(Who::Ann)]).await;
        for &guest in guests {
            self.play([Step::Invite(Who::Ann, guest), Step::Accept(guest)]).await;
        }
    }

    /// Lets things settle after each step.
    pub(crate) async fn play(&mut self, steps: impl IntoIterator<Item = Step>) {
        for step in steps {
            self.race([step]).await;
        }
    }

    /// No client handles an event between these steps, but by [`Step::React`].
    pub(crate) async fn race(&mut self, steps: impl IntoIterator<Item = Step>) {
        for step in steps {
            self.perform(step).await;
        }
        self.settle().await;
    }

    /// How every scene ends: all the room's members come back, and speak twice.
    pub(crate) async fn everyone_speaks(&mut self) {
        let members = self.room().healthy();
        let away: Vec<_> = members.iter().filter(|who| self.away.contains(who)).copied().collect();
        self.play(away.into_iter().map(Step::Start)).await;
        self.play(members.repeat(2).into_iter().map(Step::Say)).await;
    }

    pub(crate) fn room(&self) -> &Room {
        &self.rooms[self.here]
    }

    pub(crate) fn present(&self) -> Vec<Who> {
        self.clients.keys().filter(|who| !self.away.contains(who)).copied().collect()
    }

    /// Checks that the server refused the latest step, with `status` and in these words.
    #[track_caller]
    pub(crate) fn assert_refused(&self, status: u16, words: &str) {
        let Some(Failure::Refused { status: actual, text }) = &self.last_failure else {
            panic!("the step gave {:?}", self.last_failure)
        };
        assert!(*actual == status && text.contains(words), "{actual}: {text}");
    }

    pub(crate) fn client(&mut self, who: Who) -> &mut Client {
        self.clients.get_mut(&who).unwrap()
    }
}

impl Drop for Scenario {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("{}, after these steps. Those on one line raced.", self.title);
            for race in self.history.iter().chain([&self.race]) {
                match race[..] {
                    [step, _, ..] if race.iter().all(|other| *other == step) => {
                        eprintln!("    [{step:?}; {}]", race.len());
                    }
                    _ => eprintln!("    {race:?}"),
                }
            }
        }
    }
}
