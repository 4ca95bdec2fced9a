//! What the terminal client and the GUI, releases 0.1.0 and 0.1.1, do about an event and with a
//! page. Every fault here is theirs: don't mend one to make a test pass.

use std::mem;
use std::time::{Duration, Instant};

use conclave_proto::v1::StoredMessage;
use conclave_proto::v1::server_event::Event;

use super::{Client, Kind, Shown};
use crate::mls::Entry;

/// The GUI has dealt with a page this long after its `decryption_time`, however slowly the test runs.
const LONGEST_DELAY: Duration = Duration::from_millis(500);

/// A page that the server has served.
pub(super) struct Fetch {
    pub(super) room: i64,
    pub(super) started: Instant,
    page: Vec<StoredMessage>,
}

impl Client {
    /// Whether the GUI has been served a page that it hasn't yet dealt with.
    pub fn is_fetching(&self) -> bool {
        !self.under_way.is_empty()
    }

    pub(super) async fn handle_as_released(&mut self, event: Event) {
        match event {
            Event::NewMessage(event) => self.fetch_one_page(event.group_id).await,
            // No fetch, even if the update is a commit.
            Event::GroupUpdate(_) => self.load_groups().await,
            Event::MemberRemoved(event) => self.fetch_for_commit(event.group_id).await,
            Event::IdentityReset(event) => {
                self.fetch_for_commit(event.group_id).await;
                self.load_groups().await;
            }
            Event::Welcome(_) => self.join_as_released().await,
            Event::InviteDeclined(event) => self.answer_decline(event.group_id).await,
            _ if self.kind == Kind::Gui => {}
            _ => self.screen.push(Shown::UnknownEvent),
        }
    }

    /// The GUI doesn't fetch until an event tells it to.
    pub(super) async fn join_as_released(&mut self) {
        let joined = self.mls.join_by_welcomes().await;
        self.load_groups().await;
        if self.kind.is_terminal() && !joined.is_empty() {
            self.skip_history(&joined).await;
        }
    }

    /// There is never a second page. The terminal client waits for this one, and the GUI doesn't:
    /// until it is done, it drops whatever else would make it fetch.
    pub(super) async fn fetch_one_page(&mut self, room: i64) {
        if self.listing(room).is_none() || self.under_way.iter().any(|fetch| fetch.room == room) {
            return;
        }
        let started = Instant::now();
        let page = self.page_after(room, self.cursor(room)).await;
        self.under_way.push(Fetch { room, started, page });
        if self.kind.is_terminal() {
            self.finish_fetches(|_| true);
        }
    }

    /// After a departure or a reset, the terminal client throws away the chat that it fetches.
    async fn fetch_for_commit(&mut self, room: i64) {
        if !self.kind.is_terminal() {
            self.fetch_one_page(room).await;
        } else if self.listing(room).is_some() {
            let page = self.page_after(room, self.cursor(room)).await;
            self.process_page(room, &page);
        }
    }

    pub(super) fn finish_overdue_fetches(&mut self) {
        let longest = self.decryption_time + LONGEST_DELAY;
        self.finish_fetches(|fetch| fetch.started.elapsed() > longest);
    }

    pub(super) fn finish_fetches(&mut self, is_due: impl Fn(&Fetch) -> bool) {
        let due: Vec<_>;
        (due, self.under_way) = mem::take(&mut self.under_way).into_iter().partition(is_due);
        for fetch in due {
            let lines = self.process_page(fetch.room, &fetch.page);
            self.screen.extend(lines);
        }
    }

    /// Takes the entries in the page's order, and moves the cursor only for those that show a line.
    fn process_page(&mut self, room: i64, page: &[StoredMessage]) -> Vec<Shown> {
        let mut lines = Vec::new();
        for stored in page {
            let seq = stored.sequence_num;
            match self.mls.decrypt(room, stored) {
                Entry::Known | Entry::EarlyCommit => continue,
                Entry::Commit => {}
                Entry::Chat(text) => lines.push(Shown::Chat { room, text }),
                Entry::BeforeOurTime | Entry::UnreadableChat | Entry::UnreadableCommit => {
                    lines.push(Shown::Undecryptable { room, seq });
                }
            }
            self.raise_cursor(room, seq);
        }
        lines
    }

    /// The terminal client takes a first page for history, and throws it away with its commits.
    async fn skip_history(&mut self, joined: &[i64]) {
        for room in self.rooms() {
            if (joined.contains(&room) || self.cursor(room) == 0)
                && let Some(last) = self.page_after(room, 0).await.last()
            {
                self.cursors.insert(room, last.sequence_num);
            }
        }
    }
}
