//! Short names for the events that tests expect.

pub(crate) use conclave_proto::v1::server_event::Event;
use conclave_proto::v1::*;
use conclave_tests::{Events, User};
use futures_util::future::join_all;

/// The streams of several users.
pub(crate) struct Audience<const N: usize>(Vec<Events>);

impl<const N: usize> Audience<N> {
    pub(crate) async fn of(users: [&User; N]) -> Self {
        Self(join_all(users.map(User::events)).await)
    }

    /// Checks that each user has had exactly these events since the last check.
    pub(crate) async fn heard(&mut self, expected: [&[Event]; N]) {
        let heard = join_all(self.0.iter_mut().map(Events::take)).await;
        assert_eq!(heard, expected);
    }

    /// Checks that those marked `true` have had just `event`, and the others nothing.
    pub(crate) async fn told(&mut self, event: Event, who: [bool; N]) {
        let event = [event];
        self.heard(who.map(|told| &event[..usize::from(told)])).await;
    }
}

pub(crate) fn new_message(group_id: i64, sequence_num: u64, sender: &User) -> Event {
    Event::NewMessage(NewMessageEvent { group_id, sequence_num, sender_id: sender.id })
}

pub(crate) fn update(group_id: i64, update_type: &str) -> Event {
    Event::GroupUpdate(GroupUpdateEvent { group_id, update_type: update_type.into() })
}

pub(crate) fn removed(group_id: i64, user: &User) -> Event {
    Event::MemberRemoved(MemberRemovedEvent { group_id, removed_user_id: user.id })
}

pub(crate) fn declined(group_id: i64, invitee: &User) -> Event {
    Event::InviteDeclined(InviteDeclinedEvent { group_id, declined_user_id: invitee.id })
}

pub(crate) fn cancelled(group_id: i64) -> Event {
    Event::InviteCancelled(InviteCancelledEvent { group_id })
}

pub(crate) fn deleted(group_id: i64) -> Event {
    Event::GroupDeleted(GroupDeletedEvent { group_id })
}
