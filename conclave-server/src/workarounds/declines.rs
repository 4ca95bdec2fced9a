//! One `InviteDeclined` at a time for each group.
//!
//! A released client answers each with a commit, without fetching first. Two inviters who did so at
//! once would both commit from one epoch, and the second would be cut off.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Workarounds;
use crate::model::{Event, GroupId, Result, UserId};

/// How long the others wait for an inviter who doesn't answer.
const ANSWER_TIME: Duration = Duration::from_secs(10);
/// For the next inviter to fetch the last one's commit, which the GUI does in the background.
const SETTLING_TIME: Duration = Duration::from_millis(500);
/// How often that is extended for an inviter who is still behind.
const EXTENSIONS: u8 = 4;

#[derive(Default)]
pub(super) struct Declines(Mutex<HashMap<GroupId, Queue>>);

#[derive(Clone, Copy, PartialEq)]
struct Decline {
    inviter: UserId,
    invitee: UserId,
}

struct Queue {
    sent: Decline,
    /// When the next one may be sent.
    until: Instant,
    extensions: u8,
    waiting: VecDeque<Decline>,
}

impl Declines {
    /// Returns whether the event may be sent now. If not, it is queued.
    pub(super) fn ask(
        &self,
        group: GroupId,
        inviter: UserId,
        invitee: UserId,
        now: Instant,
    ) -> bool {
        let (decline, mut queues) = (Decline { inviter, invitee }, self.0.lock());
        let queue = queues.entry(group).or_insert_with(|| Queue {
            sent: decline,
            until: now + ANSWER_TIME,
            extensions: 0,
            waiting: VecDeque::new(),
        });
        // An inviter with two streams brings the same event here twice.
        if queue.sent != decline && !queue.waiting.contains(&decline) {
            queue.waiting.push_back(decline);
        }
        queue.sent == decline
    }

    /// For any commit of `user`'s, whether it was taken or not.
    pub(super) fn answered(&self, group: GroupId, user: UserId, now: Instant) {
        if let Entry::Occupied(mut queue) = self.0.lock().entry(group)
            && queue.get().sent.inviter == user
        {
            match queue.get().waiting.front() {
                None => drop(queue.remove()),
                Some(next) if next.inviter == user => queue.get_mut().until = now,
                Some(_) => queue.get_mut().until = now + SETTLING_TIME,
            }
        }
    }

    /// The next event of each group whose wait is over. A queue that has none left ends.
    fn due(&self, now: Instant) -> Vec<(GroupId, Decline)> {
        let mut queues = self.0.lock();
        queues.retain(|_, queue| queue.until > now || !queue.waiting.is_empty());
        let due = queues.iter().filter(|(_, queue)| queue.until <= now);
        due.filter_map(|(group, queue)| Some((*group, *queue.waiting.front()?))).collect()
    }
}

impl Workarounds {
    /// Returns whether any group still has a queue.
    pub(super) async fn send_due_declines(&self, now: Instant) -> bool {
        let Declines(queues) = &self.streams.declines;
        for (group, Decline { inviter, invitee }) in self.streams.declines.due(now) {
            let streams = self.streams.of_user(inviter);
            let is_behind = streams.iter().any(|stream| stream.is_behind(group));
            let (may_commit, has_room) =
                self.could_commit(group, inviter).await.unwrap_or((true, false));
            let mut queues = queues.lock();
            let Some(queue) = queues.get_mut(&group) else { continue };
            if streams.is_empty() || !may_commit {
                queue.waiting.pop_front();
            } else if !has_room {
                // Another inviter's may still fit.
                queue.waiting.rotate_left(1);
                queue.until = now + SETTLING_TIME;
            } else if is_behind && queue.extensions < EXTENSIONS {
                (queue.until, queue.extensions) = (now + SETTLING_TIME, queue.extensions + 1);
            } else if let Some(decline) = queue.waiting.pop_front() {
                (queue.sent, queue.until, queue.extensions) = (decline, now + ANSWER_TIME, 0);
                let event = Event::InviteDeclined { group, invitee };
                streams.iter().for_each(|stream| stream.send(&event));
            }
        }
        !queues.lock().is_empty()
    }

    /// Whether the user is allowed to commit, and whether there is room for it. Both held when the
    /// event was queued, but that may be a while ago.
    async fn could_commit(&self, group: GroupId, user: UserId) -> Result<(bool, bool)> {
        let checked = self.store.write(move |tx| {
            Ok((tx.may_commit(group, user)?, tx.has_room_for_commits(group, user, 1)?))
        });
        checked.await
    }
}
