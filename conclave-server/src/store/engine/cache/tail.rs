//! The newest entries of a group's log.

use std::collections::VecDeque;

use super::{CacheKey, Cached};
use crate::limits::{TAIL_BYTES, TAIL_ENTRIES};
use crate::model::{GroupId, Message, MessageKind, Seq, Timestamp, UserId};

/// Every entry that the log has after `floor`.
pub(in crate::store) struct Tail {
    floor: Seq,
    /// The highest number that the log has given out.
    end: Seq,
    entries: VecDeque<Entry>,
    body_bytes: usize,
}

/// A [`Message`] that owns its body.
pub(in crate::store) struct Entry {
    pub(in crate::store) seq: Seq,
    sender: UserId,
    kind: MessageKind,
    created_at: Timestamp,
    body: Box<[u8]>,
}

impl From<Message<'_>> for Entry {
    fn from(Message { seq, sender, kind, created_at, body }: Message<'_>) -> Self {
        Self { seq, sender, kind, created_at, body: body.into() }
    }
}

impl Entry {
    pub(in crate::store::engine) fn message(&self) -> Message<'_> {
        let Self { seq, sender, kind, created_at, ref body } = *self;
        Message { seq, sender, kind, created_at, body }
    }
}

impl Tail {
    /// `entries` must be all that the log has after `floor`.
    pub(in crate::store) fn new(
        floor: Seq,
        end: Seq,
        entries: impl IntoIterator<Item = Entry>,
    ) -> Self {
        let mut tail = Self { floor, end, entries: VecDeque::new(), body_bytes: 0 };
        entries.into_iter().for_each(|entry| tail.store(entry));
        tail
    }

    pub(super) fn push(&mut self, entry: Entry) {
        // A reader may have loaded the tail, with this entry, since the commit.
        if entry.seq > self.end {
            self.end = entry.seq;
            self.store(entry);
        }
    }

    pub(in crate::store) fn end(&self) -> Seq {
        self.end
    }

    pub(in crate::store) fn has_all_after(&self, seq: Seq) -> bool {
        self.floor <= seq
    }

    pub(in crate::store) fn after(&self, seq: Seq) -> impl Iterator<Item = Message<'_>> {
        let first = self.entries.partition_point(|entry| entry.seq <= seq);
        self.entries.range(first..).map(Entry::message)
    }

    fn store(&mut self, entry: Entry) {
        if self.entries.len() == TAIL_ENTRIES {
            self.drop_oldest();
        }
        self.body_bytes += entry.body.len();
        self.entries.push_back(entry);
        while self.body_bytes > TAIL_BYTES {
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        if let Some(oldest) = self.entries.pop_front() {
            self.floor = oldest.seq;
            self.body_bytes -= oldest.body.len();
        }
    }
}

impl Cached for Tail {
    type Id = GroupId;
    const KEY: fn(GroupId) -> CacheKey = CacheKey::Tail;

    fn heap_bytes(&self) -> usize {
        self.body_bytes + self.entries.capacity() * size_of::<Entry>()
    }
}
