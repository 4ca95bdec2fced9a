//! Large pages that have gone out, but may not have arrived.
//!
//! The buffers of the kernel or of a proxy can take a whole page that the client never reads. So
//! under delete-after-fetch, a large page counts only once the member asks for what follows it.

use crate::limits::UNCONFIRMED_PAGES;
use crate::model::{GroupId, Seq, UserId};
use crate::system::lru::Lru;

/// Where each member's unconfirmed page ends. Forgetting one only keeps its messages until the
/// member has fetched a later one.
#[derive(Default)]
pub(in crate::api) struct Unconfirmed(Lru<(UserId, GroupId), Seq, UNCONFIRMED_PAGES>);

impl Unconfirmed {
    pub(in crate::api) fn note(&self, user: UserId, group: GroupId, end: Seq) {
        self.0.lock().put((user, group), end);
    }

    /// The end of the page that a fetch from `start` confirms, if any.
    pub(in crate::api) fn confirm(&self, user: UserId, group: GroupId, start: Seq) -> Option<Seq> {
        let mut pages = self.0.lock();
        pages.peek(&(user, group)).filter(|end| **end <= start)?;
        pages.pop(&(user, group))
    }
}
