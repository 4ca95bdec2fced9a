//! Chat clients that their events drive: a model of each released client, faults included, and a
//! correct one. All do their MLS through [`MlsUser`].
//!
//! Nothing runs in the background. A client handles its events when the test says so, which lets a
//! test choose, and repeat, the order in which things happen.

mod commands;
mod correct;
mod released;

use std::collections::BTreeMap;
use std::ops::Deref;
use std::time::{Duration, Instant};

use conclave_proto::v1::server_event::Event;
use conclave_proto::v1::{ErrorResponse, GetMessagesResponse, GroupInfo, StoredMessage};

use crate::mls::MlsUser;
use crate::{Endpoint, Events, Protocol, Reply, User};
use released::Fetch;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// The terminal client 0.1.0.
    Terminal010,
    /// The terminal client 0.1.1, which also logs out on a 401.
    Terminal011,
    /// The GUI 0.1.1.
    Gui,
    /// A client with no faults, which sends a `User-Agent`.
    Correct,
    /// The correct client with no `User-Agent`, so that the server takes it for a released one.
    Lookalike,
}

impl Kind {
    pub const RELEASED: [Self; 3] = [Self::Terminal010, Self::Terminal011, Self::Gui];

    pub fn is_released(self) -> bool {
        Self::RELEASED.contains(&self)
    }

    pub fn is_terminal(self) -> bool {
        matches!(self, Self::Terminal010 | Self::Terminal011)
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
    /// A request got 401, on which release 0.1.1 logs out.
    LoggedOut,
}

/// Why a command did not do what its user wanted.
#[derive(Debug, Clone, PartialEq)]
pub enum Failure {
    Refused {
        status: u16,
        text: String,
    },
    /// The person to kick is not in the server's list of members.
    NotListed,
    /// The person to kick is not in the MLS tree.
    NoLeaf,
    /// The person to invite is still in the MLS tree.
    HasLeaf,
}

pub struct Client {
    pub kind: Kind,
    pub screen: Vec<Shown>,
    /// Every event that it has received.
    pub heard: Vec<Event>,
    /// The least time that the GUI takes over a page.
    pub decryption_time: Duration,
    mls: MlsUser,
    stream: Option<Events>,
    /// The group list, as it was last loaded.
    listed: Vec<GroupInfo>,
    cursors: BTreeMap<i64, u64>,
    /// The GUI's fetches that the server has answered and the GUI hasn't yet dealt with.
    under_way: Vec<Fetch>,
}

impl Deref for Client {
    type Target = MlsUser;

    fn deref(&self) -> &MlsUser {
        &self.mls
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
            heard: Vec::new(),
            decryption_time: Duration::ZERO,
            mls: MlsUser::register(&endpoint, name).await,
            stream: None,
            listed: Vec::new(),
            cursors: BTreeMap::new(),
            under_way: Vec::new(),
        };
        client.open_stream().await;
        client
    }

    pub async fn start(&mut self) {
        self.load_groups().await;
        self.fetch_everything().await;
        self.open_stream().await;
    }

    /// Starts the program while the server is down, and closes it again.
    pub fn start_in_vain(&mut self) {
        if self.kind.is_terminal() {
            self.cursors.clear();
        }
    }

    /// Closes the program, which keeps its session, keys and cursors.
    pub fn quit(&mut self) {
        self.finish_fetches(|_| true);
        self.lose_stream();
    }

    pub async fn log_in_again(&mut self) {
        self.quit();
        self.mls.log_in_again().await;
        if self.kind.is_terminal() {
            self.cursors.clear();
        }
        self.start().await;
    }

    /// Logs in with new keys and no groups' keys, and doesn't tell the server that the old are gone.
    pub async fn move_to_new_device(&mut self) {
        self.quit();
        self.mls = MlsUser::with_new_identity(self.log_in(&self.name).await).await;
        self.cursors.clear();
        self.start().await;
    }

    pub fn is_listening(&self) -> bool {
        self.stream.is_some()
    }

    /// For when the server stops. Sending still works, once it is back.
    pub fn lose_stream(&mut self) {
        self.stream = None;
    }

    /// What happens 5 s after a stream is lost, unless this is the terminal client and one of its
    /// groups has an expiry.
    pub async fn reopen_stream(&mut self) {
        let has_expiry = self.listed.iter().any(|group| group.message_expiry_seconds > 0);
        if !(self.kind.is_terminal() && has_expiry) {
            self.open_stream().await;
        }
    }

    /// Handles the events that the server has sent so far, and says whether there was anything to
    /// do. A fetch that the GUI starts in one call is under way at least until the end of the next.
    pub async fn react(&mut self) -> bool {
        let Some(stream) = &mut self.stream else { return false };
        let events = stream.take().await;
        self.handle_all(events).await
    }

    /// As [`Client::react`], for events that the server sends in its own time. It asks nothing of
    /// the server, and waits only for a moment.
    pub async fn listen(&mut self) {
        if let Some(stream) = &mut self.stream {
            let events = stream.take_arrived().await;
            self.handle_all(events).await;
        }
    }

    /// Handles events for as long as that leads to more.
    pub async fn catch_up(&mut self) {
        while self.react().await {}
    }

    /// The group as this client last loaded it.
    pub fn listing(&self, room: i64) -> Option<&GroupInfo> {
        self.listed.iter().find(|group| group.group_id == room)
    }

    async fn open_stream(&mut self) {
        let accepting = self.with_header("accept", "text/event-stream");
        let stream = accepting.as_user(self.id, &self.name, &self.token).events().await;
        self.stream =
            Some(if self.kind.is_released() { stream.with_released_schema() } else { stream });
        if !self.kind.is_terminal() {
            self.load_groups().await;
        }
        self.fetch_everything().await;
    }

    /// Joins by any waiting Welcomes, and fetches for each group that it knows of.
    async fn fetch_everything(&mut self) {
        self.finish_fetches(|_| true);
        if !self.mls.join_by_welcomes().await.is_empty() {
            self.load_groups().await;
        }
        for room in self.rooms() {
            if self.kind.is_released() {
                self.fetch_one_page(room).await;
            } else {
                self.fetch_to_the_end(room).await;
            }
        }
    }

    async fn handle_all(&mut self, events: Vec<Event>) -> bool {
        let (is_busy, now) = (!events.is_empty() || self.is_fetching(), Instant::now());
        let decryption_time = self.decryption_time;
        self.finish_overdue_fetches();
        for event in events {
            self.heard.push(event.clone());
            self.handle(event).await;
        }
        self.finish_fetches(|fetch| fetch.started + decryption_time < now);
        is_busy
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
        match self.check(reply) {
            Ok(reply) => reply.ok::<GetMessagesResponse>().messages,
            Err(Failure::Refused { status: 401 | 403, .. }) => Vec::new(),
            Err(failure) => panic!("a fetch failed: {failure:?}"),
        }
    }

    /// Nothing is ever retried.
    fn check(&mut self, reply: Reply) -> Result<Reply, Failure> {
        if reply.status < 400 {
            return Ok(reply);
        }
        if reply.status == 401 && matches!(self.kind, Kind::Terminal011 | Kind::Gui) {
            self.screen.push(Shown::LoggedOut);
        }
        Err(Failure::Refused {
            status: reply.status,
            text: reply.decode::<ErrorResponse>().message,
        })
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
        self.mls.forget(room);
        self.listed.retain(|group| group.group_id != room);
    }

    fn cursor(&self, room: i64) -> u64 {
        self.cursors.get(&room).copied().unwrap_or(0)
    }

    fn raise_cursor(&mut self, room: i64, seq: u64) {
        self.cursors.insert(room, self.cursor(room).max(seq));
    }
}
