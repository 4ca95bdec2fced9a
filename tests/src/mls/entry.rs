//! Decrypting one entry of a group's log.

use conclave_proto::v1::StoredMessage;
use mls_rs::group::{ContentType, ReceivedMessage};
use mls_rs::{MlsMessage, MlsMessageDescription};

use super::MlsUser;

/// How many past epochs a client keeps the keys of, as the specification advises.
const EPOCHS_KEPT: u64 = 16;

/// What an entry of a group's log turns out to be.
#[derive(Debug, PartialEq)]
pub(crate) enum Entry {
    Chat(String),
    /// A commit, which is now applied.
    Commit,
    /// Our own, or a commit of an epoch that we have passed.
    Known,
    /// Chat from before we joined.
    BeforeOurTime,
    /// A commit of an epoch that we haven't reached.
    EarlyCommit,
    UnreadableChat,
    UnreadableCommit,
}

impl MlsUser {
    pub(crate) fn decrypt(&mut self, id: i64, stored: &StoredMessage) -> Entry {
        if stored.sender_id == self.user.id {
            return Entry::Known;
        }
        let message = MlsMessage::from_bytes(&stored.mls_message).unwrap();
        let is_chat = matches!(
            message.description(),
            MlsMessageDescription::PrivateProtocolMessage {
                content_type: ContentType::Application,
                ..
            }
        );
        let unreadable = if is_chat { Entry::UnreadableChat } else { Entry::UnreadableCommit };
        let Some(room) = self.rooms.get_mut(&id) else { return unreadable };
        let (epoch, present) = (message.epoch().unwrap(), room.group.current_epoch());
        match is_chat {
            true if epoch < room.first_epoch => Entry::BeforeOurTime,
            true if epoch + EPOCHS_KEPT < present => unreadable,
            false if epoch < present => Entry::Known,
            false if epoch > present => Entry::EarlyCommit,
            _ => match room.group.process_incoming_message(message) {
                Ok(ReceivedMessage::ApplicationMessage(chat)) => {
                    Entry::Chat(String::from_utf8_lossy(chat.data()).into())
                }
                Ok(_) => Entry::Commit,
                Err(_) => unreadable,
            },
        }
    }
}
