//! What a client with no faults does about an event.

use conclave_proto::v1::server_event::Event;
use conclave_proto::v1::*;

use super::{Client, Shown};
use crate::mls::Entry;

/// The specification's page size for a fetch that names no `limit`.
const DEFAULT_LIMIT: usize = 100;

impl Client {
    pub(super) async fn handle_correctly(&mut self, event: Event) {
        match event {
            Event::NewMessage(NewMessageEvent { group_id, .. })
            | Event::GroupUpdate(GroupUpdateEvent { group_id, .. })
            | Event::MemberRemoved(MemberRemovedEvent { group_id, .. })
            | Event::IdentityReset(IdentityResetEvent { group_id, .. }) => {
                self.load_groups().await;
                self.fetch_to_the_end(group_id).await;
            }
            Event::Welcome(_) => self.fetch_everything().await,
            Event::InviteDeclined(event) => {
                self.fetch_to_the_end(event.group_id).await;
                self.answer_decline(event.group_id).await;
            }
            _ => {}
        }
    }

    pub(super) async fn fetch_to_the_end(&mut self, room: i64) {
        loop {
            let page = self.page_after(room, self.cursor(room)).await;
            for stored in &page {
                let seq = stored.sequence_num;
                self.raise_cursor(room, seq);
                match self.mls.decrypt(room, stored) {
                    Entry::Chat(text) => self.screen.push(Shown::Chat { room, text }),
                    Entry::Commit | Entry::Known | Entry::BeforeOurTime => {}
                    Entry::EarlyCommit | Entry::UnreadableChat | Entry::UnreadableCommit => {
                        self.screen.push(Shown::Undecryptable { room, seq });
                    }
                }
            }
            if page.len() < DEFAULT_LIMIT {
                return;
            }
        }
    }
}
