//! Telling a released client that there is more to fetch.
//!
//! It never asks for a second page, so a page that was cut is followed at once by a `NewMessage`.
//! The GUI drops that event, and any other, while a fetch is under way. So a second after a
//! session's last fetch, it is told once more if the log still has something that it lacks.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::Workarounds;
use crate::limits::{LARGEST_PAGE, READ_POSITIONS};
use crate::model::{Event, GroupId, Result, Seq, Session, UserId};
use crate::store::{Log, PositionKey};

const DELAY: Duration = Duration::from_secs(1);

/// The first entry that a client lacks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unread {
    pub(crate) seq: Seq,
    pub(crate) sender: UserId,
}

/// The reminders of one session in one group. Neither kind is repeated for one entry, so a client
/// whose cursor is stuck isn't kept fetching.
#[derive(Clone, Copy, Default)]
pub(super) struct Watch {
    /// The latest fetch, until it has had its second look.
    pending: Option<Fetch>,
    nudged: Option<Seq>,
    reminded: Option<Seq>,
}

#[derive(Clone, Copy)]
struct Fetch {
    at: Instant,
    reached: Seq,
}

/// What to do after a fetch.
pub(super) struct FollowUp {
    nudge: Option<Unread>,
    look_at: Option<Instant>,
}

/// When to look at whom again. A reader is in here at most once.
#[derive(Default)]
pub(super) struct Reminders {
    due: Mutex<BTreeMap<Instant, Vec<(Session, GroupId)>>>,
    added_first: Notify,
}

impl Watch {
    pub(super) fn fetched(&mut self, reached: Seq, cut: Option<Unread>, at: Instant) -> FollowUp {
        let is_awaited = self.pending.replace(Fetch { at, reached }).is_some();
        FollowUp {
            nudge: cut.filter(|unread| self.nudged.replace(unread.seq) != Some(unread.seq)),
            look_at: (!is_awaited).then(|| at + DELAY),
        }
    }
}

impl Reminders {
    /// False if there is no room.
    fn add(&self, at: Instant, session: Session, group: GroupId) -> bool {
        let mut due = self.due.lock();
        if due.is_empty() {
            self.added_first.notify_one();
        }
        let has_room = due.len() < READ_POSITIONS;
        if has_room {
            due.entry(at).or_default().push((session, group));
        }
        has_room
    }
}

impl Workarounds {
    pub(super) fn follow_up(&self, session: Session, group: GroupId, follow_up: FollowUp) {
        if let Some(unread) = follow_up.nudge {
            self.tell(session, group, unread);
        }
        if let Some(at) = follow_up.look_at
            && !self.reminders.add(at, session, group)
        {
            let reader = PositionKey { session: session.token, group };
            self.positions.change(reader, |position| position.watch.pending = None);
        }
    }

    pub(super) async fn keep_reminding(&self) {
        loop {
            let first = self.reminders.due.lock().first_key_value().map(|(at, _)| *at);
            let Some(at) = first else {
                self.reminders.added_first.notified().await;
                continue;
            };
            self.store.clock().sleep_until(at).await;
            let due = self.reminders.due.lock().remove(&at);
            for (session, group) in due.into_iter().flatten() {
                self.look_again(session, group).await;
            }
        }
    }

    async fn look_again(&self, session: Session, group: GroupId) {
        let (reader, now) =
            (PositionKey { session: session.token, group }, self.store.clock().instant());
        let latest = self.positions.change(reader, |position| {
            let fetch = position.watch.pending?;
            position.watch.pending.take_if(|fetch| fetch.at + DELAY <= now);
            Some(fetch)
        });
        let Some(Fetch { at, reached }) = latest.flatten() else { return };
        if at + DELAY > now {
            return self.follow_up(
                session,
                group,
                FollowUp { nudge: None, look_at: Some(at + DELAY) },
            );
        }
        // An error means that they have left the group, or that the server is in trouble.
        if self.events.has_released_stream(session.user)
            && let Ok(Some(unread)) = self.first_unread(session.user, group, reached).await
        {
            let is_news = self.positions.change(reader, |position| {
                let watch = &mut position.watch;
                watch.pending.is_none() && watch.reminded.replace(unread.seq) != Some(unread.seq)
            });
            if is_news == Some(true) {
                self.tell(session, group, unread);
            }
        }
    }

    async fn first_unread(
        &self,
        user: UserId,
        group: GroupId,
        after: Seq,
    ) -> Result<Option<Unread>> {
        let cached = self.store.cached(|cache| {
            cache.log(user, group, after).map(|log| first_of_another(&log?, after))
        });
        match cached {
            Some(unread) => unread,
            None => {
                self.store.read(move |view| first_of_another(&view.log(user, group)?, after)).await
            }
        }
    }

    fn tell(&self, session: Session, group: GroupId, Unread { seq, sender }: Unread) {
        self.events.tell_released(session, &Event::NewMessage { group, seq, sender });
    }
}

/// Looks no further than one page would go.
fn first_of_another(log: &Log<'_>, after: Seq) -> Result<Option<Unread>> {
    let (mut found, mut seen) = (None, 0);
    let _ = log.each(after, |entry| {
        seen += 1;
        found = (entry.sender != log.member.user)
            .then_some(Unread { seq: entry.seq, sender: entry.sender });
        if found.is_some() || seen == LARGEST_PAGE {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    Ok(found)
}
