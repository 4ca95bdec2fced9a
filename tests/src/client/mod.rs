//! Chat clients that their events drive: a model of each released client, faults included, and a
//! correct one. All do their MLS through [`MlsUser`].
//!
//! Nothing runs in the background. A client handles its events when the test says so, which lets a
//! test choose, and repeat, the order in which things happen.

mod correct;
mod released;

use std::collections::BTreeMap;
use std::mem;
use std::ops::Deref;
use std::time::{Duration, Instant};

use conclave_proto::v1::server_event::Event;
use conclave_proto::v1::{DeleteAccountRequest, GetMessagesResponse, GroupInfo, StoredMessage};

use crate::mls::MlsUser;
use crate::{Endpoint, Events, Frame, PASSWORD, Protocol, Reply, User};

/// How long a GUI that dropped an event is given to hear of the same entries again.
const REMINDER_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// The terminal client, releases 0.1.0 and 0.1.1.
    Terminal,
    /// The GUI of the same releases.
    Gui,
    /// A client with no faults, which sends a `User-Agent`.
    Correct,
    /// The correct client with no `User-Agent`, so that the server takes it for a released one.
    Lookalike,
}

impl Kind {
    pub const RELEASED: [Self; 2] = [Self::Terminal, Self::Gui];

    pub fn is_released(self) -> bool {
        Self::RELEASED.contains(&self)
    }
}

/// A line on a client's screen. Commits show one too, but no test looks for those.
#[derive(Debug, Clone, PartialEq)]
pub enum Shown {
    Chat {
        room: i64,
        text: String,
    },
    Undecryptable {
        room: i64,
        seq: u64,
    },
    UnknownEvent,
    /// A fetch got 401, on which release 0.1.1 logs out.
    LoggedOut,
}

pub struct Client {
    pub kind: Kind,
    pub screen: Vec<Shown>,
    person: MlsUser,
    stream: Option<Events>,
    /// The group list, as it was last loaded.
    listed: Vec<GroupInfo>,
    cursors: BTreeMap<i64, u64>,
    /// The GUI's fetches that the server has answered and the GUI hasn't yet dealt with.
    under_way: Vec<Fetch>,
    /// The groups in which the GUI dropped news of an entry that it hasn't been served. The real
    /// one keeps no such note, and this one only tells [`Client::catch_up`] to wait.
    missed: Vec<i64>,
}

struct Fetch {
    room: i64,
    after: u64,
    page: Vec<StoredMessage>,
    started: Instant,
}

impl Deref for Client {
    type Target = MlsUser;

    fn deref(&self) -> &MlsUser {
        &self.person
    }
}

impl Client {
    /// Registers, logs in and opens the event stream.
    pub async fn register(endpoint: &Endpoint, name: &str, kind: Kind) -> Self {
        let mut endpoint = endpoint.speaking(Protocol::Http1);
        if kind == Kind::Correct {
            endpoint = endpoint.with_header("user-agent", "conclave-tests");
        }
        let mut client = Self {
            kind,
            screen: Vec::new(),
            person: MlsUser::register(&endpoint, name).await,
            stream: None,
            listed: Vec::new(),
            cursors: BTreeMap::new(),
            under_way: Vec::new(),
            missed: Vec::new(),
        };
        client.open_stream().await;
        client
    }

    pub async fn start(&mut self) {
        self.fetch_everything().await;
        self.open_stream().await;
    }

    /// Closes the program, which keeps its session, keys and cursors.
    pub fn quit(&mut self) {
        self.finish_fetches(|_| true);
        self.lose_stream();
    }

    pub async fn log_in_again(&mut self) {
        self.quit();
        self.person.log_in_again().await;
        if self.kind.is_released() {
            self.cursors.clear();
        }
        self.start().await;
    }

    pub fn is_listening(&self) -> bool {
        self.stream.is_some()
    }

    /// For when the server stops. Sending still works, once it is back.
    pub fn lose_stream(&mut self) {
        self.stream = None;
        self.missed.clear();
    }

    /// What happens 5 s after a stream is lost, unless this is the terminal client and one of its
    /// groups has an expiry.
    pub async fn reopen_stream(&mut self) {
        let has_expiry = self.listed.iter().any(|group| group.message_expiry_seconds >= 0);
        if !(self.kind == Kind::Terminal && has_expiry) {
            self.open_stream().await;
        }
    }

    /// Handles the events that have come, and says whether there was anything to do. A fetch that
    /// the GUI starts in one call is under way until the end of the next.
    pub async fn react(&mut self) -> bool {
        let Some(stream) = &mut self.stream else { return false };
        let events = stream.take().await;
        let (busy, now) = (!events.is_empty() || !self.under_way.is_empty(), Instant::now());
        self.finish_overdue_fetches();
        for event in events {
            self.handle(event).await;
        }
        self.finish_fetches(|fetch| fetch.started < now);
        busy
    }

    /// Handles events until no more are coming.
    pub async fn catch_up(&mut self) {
        loop {
            while self.react().await {}
            let Some(stream) = self.stream.as_mut().filter(|_| !self.missed.is_empty()) else {
                return;
            };
            let next_event = async {
                loop {
                    if let Frame::Event(event) = stream.next().await.expect("the stream ended") {
                        return event;
                    }
                }
            };
            match tokio::time::timeout(REMINDER_TIMEOUT, next_event).await {
                Ok(event) => self.handle(event).await,
                Err(_) => self.missed.clear(),
            }
        }
    }

    pub async fn create_room(&mut self, name: &str) -> i64 {
        let room = self.person.create_room(name).await;
        self.load_groups().await;
        room
    }

    /// Encrypts in the present epoch, without a fetch. Returns the message's number.
    pub async fn say(&mut self, room: i64, text: &str) -> u64 {
        let seq = self.person.say(room, text).await;
        // A released client jumps over whatever it hasn't fetched.
        if self.kind.is_released() || seq == self.cursor(room) + 1 {
            self.raise_cursor(room, seq);
        }
        seq
    }

    pub async fn invite(&mut self, room: i64, invitee: &User) {
        self.person.invite(room, invitee).await;
    }

    /// `answer` is "accept" or "decline". The join follows the `Welcome` event.
    pub async fn answer(&self, room: i64, answer: &str) {
        let invite = self.invites().await.into_iter().find(|invite| invite.group_id == room);
        self.person.answer(invite.expect("no invite").invite_id, answer).await.is(200);
    }

    pub async fn rotate(&mut self, room: i64) {
        self.try_rotate(room).await.is(200);
    }

    /// A released client keeps the new epoch even if the server refuses its commit.
    pub async fn try_rotate(&mut self, room: i64) -> Reply {
        let request = self.person.propose_rotation(room);
        let reply = self.act(room, "commit", request).await;
        self.person.finish_commit(room, self.kind.is_released() || reply.status == 200);
        reply
    }

    pub async fn kick(&mut self, room: i64, user: &User) {
        let members = self.group(room).await.members;
        assert!(members.iter().any(|member| member.user_id == user.id), "not in the member list");
        let removal = self.person.commit_removal(room, user);
        self.act(room, "remove", removal).await.is(200);
    }

    /// With no commit, as MLS lets nobody commit their own removal.
    pub async fn leave(&mut self, room: i64) {
        self.act(room, "leave", ()).await.is(200);
        self.drop_room(room);
    }

    /// Returns the groups that the server wouldn't let it rejoin yet.
    pub async fn reset(&mut self) -> Vec<i64> {
        self.person.try_reset().await
    }

    pub async fn delete_account(&mut self) {
        self.quit();
        let request = DeleteAccountRequest { password: PASSWORD.into() };
        self.post("delete-account", request).await.is(200);
    }

    async fn open_stream(&mut self) {
        let accepting = self.with_header("accept", "text/event-stream");
        let stream = accepting.as_user(self.id, &self.name, &self.token).events().await;
        self.stream =
            Some(if self.kind.is_released() { stream.with_released_schema() } else { stream });
        self.fetch_everything().await;
    }

    /// Joins by any waiting Welcomes, and fetches for each group.
    async fn fetch_everything(&mut self) {
        self.finish_fetches(|_| true);
        self.person.join_by_welcomes().await;
        self.load_groups().await;
        for room in self.rooms() {
            if self.kind.is_released() {
                self.fetch_one_page(room).await;
            } else {
                self.fetch_to_the_end(room).await;
            }
        }
    }

    async fn handle(&mut self, event: Event) {
        match event {
            Event::InviteReceived(_) | Event::InviteCancelled(_) => {}
            Event::GroupDeleted(event) => self.drop_room(event.group_id),
            Event::MemberRemoved(event) if event.removed_user_id == self.id => {
                self.drop_room(event.group_id);
            }
            event if self.kind.is_released() => self.handle_as_released(event).await,
            event => self.handle_correctly(event).await,
        }
    }

    /// The only fetch that any of these clients makes: it names no `limit`.
    async fn page_after(&mut self, room: i64, after: u64) -> Vec<StoredMessage> {
        let reply = User::read(self, room, &format!("messages?after={after}")).await;
        if reply.status == 401 {
            self.screen.push(Shown::LoggedOut);
            return Vec::new();
        }
        reply.ok::<GetMessagesResponse>().messages
    }

    /// A reset that the server refused leaves a member with no keys.
    async fn rotate_if_able(&mut self, room: i64) {
        if self.epoch(room).is_some() {
            self.rotate(room).await;
        }
    }

    async fn load_groups(&mut self) {
        self.listed = self.groups().await;
    }

    fn rooms(&self) -> Vec<i64> {
        self.listed.iter().map(|group| group.group_id).collect()
    }

    /// The cursor stays, and is still there if they are invited back.
    fn drop_room(&mut self, room: i64) {
        self.finish_fetches(|fetch| fetch.room == room);
        self.person.forget(room);
        self.listed.retain(|group| group.group_id != room);
        self.missed.retain(|other| *other != room);
    }

    fn cursor(&self, room: i64) -> u64 {
        self.cursors.get(&room).copied().unwrap_or(0)
    }

    fn raise_cursor(&mut self, room: i64, seq: u64) {
        self.cursors.insert(room, self.cursor(room).max(seq));
    }

    fn finish_fetches(&mut self, is_due: impl Fn(&Fetch) -> bool) {
        let due: Vec<_>;
        (due, self.under_way) = mem::take(&mut self.under_way).into_iter().partition(is_due);
        for fetch in due {
            let lines = self.process_page(fetch.room, &fetch.page);
            self.screen.extend(lines);
        }
    }
}
