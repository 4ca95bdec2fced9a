//! Choosing the page that a released client needs, which isn't always the one that it asks for.

use std::ops::ControlFlow;

use super::positions::{Position, Stall};
use super::reminders::Unread;
use super::{Client, Workarounds};
use crate::limits::{DEFAULT_PAGE, LARGEST_PAGE};
use crate::model::{GroupId, Message, MessageKind, Result, Seq, Session};
use crate::store::{Log, Membership, Page, PositionKey};

/// How far before an upgrade to look for commits. The release before it announced none in a way
/// that made these clients fetch, so those since the last chat are probably unread.
const LOOK_BACK: i64 = 100;

/// Accompanies one fetch by a client with no name.
pub(crate) struct PagePlanner {
    session: Session,
    group: GroupId,
    position: Position,
    /// The client's cursor, if the fetch has a released client's form. Others are only watched.
    cursor: Option<Seq>,
    is_listening: bool,
    plan: Plan,
    /// The reader's newest entry in the page so far.
    last_own: Option<Seq>,
}

#[derive(Clone, Copy)]
enum Plan {
    Undecided,
    AsAsked,
    /// The terminal client throws its first page away, so that page holds at most this commit.
    Only(Seq),
    /// The reader's own entries up to `skipped_to` are left out. Only others' chat takes up `room`:
    /// the rest may not move the client's cursor, and a page of it would be fetched for ever. Up to
    /// `read_to` only commits are served, as a repeated one shows no error.
    Page {
        read_to: Seq,
        skipped_to: Seq,
        room: usize,
    },
}

/// What becomes of the log's next entry.
pub(crate) enum EntryChoice {
    Serve,
    Pass,
    EndBefore,
}

impl Workarounds {
    /// `cursor` is the fetch's `after`, if it has one and no `limit`.
    pub(crate) async fn planner(
        &self,
        session: Session,
        client: Client,
        group: GroupId,
        cursor: Option<Seq>,
    ) -> Result<Option<PagePlanner>> {
        if !self.applies_to(client) {
            return Ok(None);
        }
        let reader = PositionKey { session: session.token, group };
        let position = match self.positions.get(reader) {
            Some(position) => position,
            None => self.store.read(move |view| view.read_position(reader)).await?.into(),
        };
        let is_listening =
            cursor == Some(Seq::START) && self.events.has_released_stream(session.user);
        let (plan, last_own) = (Plan::Undecided, None);
        Ok(Some(PagePlanner { session, group, position, cursor, is_listening, plan, last_own }))
    }

    /// Records a completed fetch, which has dealt with all up to `reached` and stopped before `cut`.
    pub(crate) async fn complete(
        &self,
        planner: PagePlanner,
        member: Membership,
        reached: Seq,
        cut: Option<Unread>,
    ) {
        let stall = cut.and(planner.stall());
        let PagePlanner { session, group, position, cursor, .. } = planner;
        let reader = PositionKey { session: session.token, group };
        let is_first = cursor.is_some() && member.added_by.is_some();
        if is_first {
            let _ = self.store.write(move |tx| tx.note_first_fetch(group, member)).await;
        }
        let now = self.store.clock().instant();
        let follow_up = self.positions.update(reader, position.read, |position| {
            position.read.served = position.read.served.max(Some(reached));
            position.greeted_at = position.greeted_at.max(is_first.then_some(member.entry));
            position.stall = stall.or(position.stall);
            cursor.map(|_| position.watch.fetched(reached, cut, now))
        });
        if let Some(follow_up) = follow_up {
            self.follow_up(session, group, follow_up);
        }
    }
}

impl PagePlanner {
    /// The earliest place after which the page may start.
    pub(crate) fn earliest(&self, asked: Seq) -> Seq {
        match self.plan {
            Plan::Undecided if self.may_have_jumped() => {
                self.position.read.served.unwrap_or(Seq::START).min(asked)
            }
            _ => asked,
        }
    }

    /// Moves the page to where the client needs it. Only the first call does anything.
    pub(crate) fn begin(&mut self, log: &Log<'_>, page: &mut Page) -> Result<()> {
        let Plan::Undecided = self.plan else { return Ok(()) };
        let Some(cursor) = self.cursor else {
            self.plan = Plan::AsAsked;
            return Ok(());
        };
        let Membership { entry, added_by, untracked, .. } = log.member;
        let served = self.position.read.served.unwrap_or(untracked);
        let has_jumped = self.may_have_jumped() && served < cursor && could_be_own(log, cursor)?;
        let read_to = if has_jumped { served } else { cursor };
        let look_back =
            if has_jumped && self.position.read.served.is_none() { LOOK_BACK } else { 0 };
        // What precedes the entry point is from epochs that the member never had.
        page.after = entry.max(Seq(read_to.0 - look_back));
        if let Some(stall) = self.position.stall.filter(|stall| stall.cursor == cursor) {
            page.after = page.after.max(stall.resume_after);
        }
        page.limit = LARGEST_PAGE;
        self.plan = match added_by {
            Some(commit) if self.is_listening && self.position.greeted_at != Some(entry) => {
                Plan::Only(commit)
            }
            _ => Plan::Page { read_to, skipped_to: cursor, room: DEFAULT_PAGE },
        };
        Ok(())
    }

    pub(crate) fn choose(&mut self, entry: &Message<'_>) -> EntryChoice {
        let is_own = entry.sender == self.session.user;
        let is_commit = entry.kind == MessageKind::Commit;
        match &mut self.plan {
            Plan::Only(commit) if entry.seq != *commit => EntryChoice::EndBefore,
            Plan::Page { skipped_to, .. } if is_own && entry.seq <= *skipped_to => {
                EntryChoice::Pass
            }
            Plan::Page { read_to, .. } if !is_commit && entry.seq <= *read_to => EntryChoice::Pass,
            Plan::Page { room, .. } if !is_own && !is_commit => {
                let Some(left) = room.checked_sub(1) else { return EntryChoice::EndBefore };
                *room = left;
                EntryChoice::Serve
            }
            _ => {
                self.last_own = is_own.then_some(entry.seq).or(self.last_own);
                EntryChoice::Serve
            }
        }
    }

    /// What counts as fetched without being served.
    pub(crate) fn exempt(&self, member: &Membership) -> Option<Seq> {
        self.cursor.map(|_| member.entry).filter(|entry| *entry > Seq::START)
    }

    /// A full page with nobody else's chat may show no line, and then leaves the cursor where it is.
    fn stall(&self) -> Option<Stall> {
        let Plan::Page { room: DEFAULT_PAGE, .. } = self.plan else { return None };
        Some(Stall { cursor: self.cursor?, resume_after: self.last_own? })
    }

    /// Whether a send, rather than a fetch, may have put the cursor where it is.
    fn may_have_jumped(&self) -> bool {
        let read = self.position.read;
        read.first_sent.is_some() && read.first_sent <= self.cursor && read.served < self.cursor
    }
}

/// Whether the entry numbered `seq` is the reader's, or has been deleted.
fn could_be_own(log: &Log<'_>, seq: Seq) -> Result<bool> {
    let mut is_anothers = false;
    let _ = log.each(Seq(seq.0 - 1), |entry| {
        is_anothers = entry.seq == seq && entry.sender != log.member.user;
        ControlFlow::Break(())
    })?;
    Ok(seq <= log.end && !is_anothers)
}
