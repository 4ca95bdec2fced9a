//! Plays steps with real clients on a real server, and checks what is expected each time
//! that things have settled.

mod expected;
mod perform;
mod step;

use std::collections::{BTreeMap, BTreeSet};
use std::thread;

use conclave_tests::TestServer;
use conclave_tests::client::{Client, Kind, Shown};

use expected::Lines;
pub(crate) use expected::Room;
pub(crate) use step::{Step, Who};

pub(crate) struct Scenario {
    pub(crate) server: TestServer,
    pub(crate) clients: BTreeMap<Who, Client>,
    /// Those whose client isn't running.
    pub(crate) away: BTreeSet<Who>,
    pub(crate) rooms: Vec<Room>,
    pub(crate) lines: Lines,
    /// How many entries the cleanups have deleted.
    pub(crate) deleted_entries: u64,
    /// The steps since things last settled.
    pub(crate) race: Vec<Step>,
    here: usize,
    history: Vec<Vec<Step>>,
    /// What a failure prints first.
    pub(crate) title: String,
}

impl Scenario {
    /// With a client of each of `kinds`, for Ann, Bob and so on.
    pub(crate) async fn new(settings: &str, kinds: &[Kind]) -> Self {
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
            deleted_entries: 0,
            race: Vec::new(),
            here: 0,
            history: Vec::new(),
            title: format!("{kinds:?} with {settings:?}"),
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
        let Room { members, keyless, .. } = self.room();
        let members: Vec<_> =
            members.iter().filter(|who| !keyless.contains(who)).copied().collect();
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

    /// Every running client gets its stream back and handles its events. Then each must be in its
    /// rooms' epochs, and have read every line once, with no error.
    pub(crate) async fn settle(&mut self) {
        // An inviter answers the end of an invite with a commit, which the others then hear of.
        let may_commit = self.race.iter().any(|step| {
            use Step::*;
            matches!(step, Decline(_) | Cancel(..) | Cleanup | DeleteAccount(_))
        });
        for _ in 0..=usize::from(may_commit) {
            for who in self.present() {
                let client = self.client(who);
                if !client.is_listening() {
                    client.reopen_stream().await;
                }
                if !client.is_listening() {
                    // Its user does as the troubleshooting page says.
                    client.start().await;
                }
                client.catch_up().await;
            }
        }
        self.read_screens();
        self.assert_epochs_are_shared();
        for who in self.present() {
            self.lines.assert_all_read_by(who);
        }
        self.history.push(std::mem::take(&mut self.race));
    }

    /// Returns the epoch that `who` has just moved the room to.
    fn note_commit(&mut self, index: usize, who: Who) -> u64 {
        let (room, client) = (&mut self.rooms[index], &self.clients[&who]);
        room.epoch = client.epoch(room.id).unwrap();
        room.authenticator = client.epoch_authenticator(room.id);
        room.epoch
    }

    fn read_screens(&mut self) {
        for (&who, client) in &mut self.clients {
            let lacks_keys =
                |id| self.rooms.iter().any(|room| room.id == id && room.keyless.contains(&who));
            for shown in client.screen.drain(..) {
                if !matches!(shown, Shown::Undecryptable { room, .. } if lacks_keys(room)) {
                    self.lines.note(who, &shown);
                }
            }
        }
    }

    fn assert_epochs_are_shared(&mut self) {
        for index in 0..self.rooms.len() {
            let Room { id, members, keyless, epoch, .. } = &self.rooms[index];
            // An inviter may have committed unasked.
            let epoch_of = |who: &&Who| self.clients[who].epoch(*id);
            let present: Vec<_> = (members.iter().copied())
                .filter(|who| !self.away.contains(who) && !keyless.contains(who))
                .collect();
            if let Some(&ahead) = members.iter().max_by_key(epoch_of)
                && epoch_of(&&ahead) > Some(*epoch)
            {
                self.note_commit(index, ahead);
            }
            let room = &self.rooms[index];
            for who in present {
                let client = &self.clients[&who];
                assert_eq!(client.epoch(room.id), Some(room.epoch), "{who:?} in room {index}");
                let is_shared = client.epoch_authenticator(room.id) == room.authenticator;
                assert!(is_shared, "{who:?} is on a fork of room {index}");
            }
        }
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
