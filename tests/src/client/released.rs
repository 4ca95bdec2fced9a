//! What the terminal client and the GUI, releases 0.1.0 and 0.1.1, do about an event and with a
//! page. Every fault here is theirs: don't mend one to make a test pass.

use std::time::{Duration, Instant};

use conclave_proto::v1::server_event::Event;
use conclave_proto::v1::*;

use super::{Client, Fetch, Kind, Shown};
use crate::mls::Entry;

/// The GUI deals with a page well within this, however slowly the test runs.
const LONGEST_FETCH: Duration = Duration::from_millis(900);

impl Client {
    pub(super) async fn handle_as_released(&mut self, event: Event) {
        let is_terminal = self.kind == Kind::Terminal;
        match event {
            Event::NewMessage(NewMessageEvent { group_id: room, sequence_num, .. }) => {
                match self.under_way.iter().rfind(|fetch| fetch.room == room) {
                    None => self.fetch_one_page(room).await,
                    Some(fetch) if sequence_num > fetch.end() => self.missed.push(room),
                    Some(_) => {}
                }
            }
            // No fetch, even if the update is a commit.
            Event::GroupUpdate(_) => self.load_groups().await,
            Event::MemberRemoved(MemberRemovedEvent { group_id: room, .. })
            | Event::IdentityReset(IdentityResetEvent { group_id: room, .. }) => {
                if is_terminal {
                    let page = self.page_after(room, self.cursor(room)).await;
                    let thrown_away = self.process_page(room, &page);
                    drop(thrown_away);
                } else {
                    self.fetch_one_page(room).await;
                }
            }
            Event::Welcome(_) => {
                let joined = self.person.join_by_welcomes().await;
                self.load_groups().await;
                if !is_terminal {
                    for room in joined {
                        self.fetch_one_page(room).await;
                    }
                } else if !joined.is_empty() {
                    self.skip_history(&joined).await;
                }
            }
            Event::InviteDeclined(event) => self.rotate_if_able(event.group_id).await,
            _ => self.screen.push(Shown::UnknownEvent),
        }
    }

    /// There is never a second page. The terminal client waits for this one, and the GUI doesn't.
    pub(super) async fn fetch_one_page(&mut self, room: i64) {
        let (after, started) = (self.cursor(room), Instant::now());
        let page = self.page_after(room, after).await;
        self.missed.retain(|other| *other != room);
        self.under_way.push(Fetch { room, after, page, started });
        if self.kind == Kind::Terminal {
            self.finish_fetches(|_| true);
        }
    }

    pub(super) fn finish_overdue_fetches(&mut self) {
        self.finish_fetches(|fetch| fetch.started.elapsed() > LONGEST_FETCH);
    }

    /// Takes the entries in the page's order, and moves the cursor only for those that show a line.
    pub(super) fn process_page(&mut self, room: i64, page: &[StoredMessage]) -> Vec<Shown> {
        let mut lines = Vec::new();
        for stored in page {
            let seq = stored.sequence_num;
            match self.person.decrypt(room, stored) {
                Entry::Known => continue,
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

impl Fetch {
    fn end(&self) -> u64 {
        self.page.last().map_or(self.after, |last| last.sequence_num)
    }
}
