//! Turning the counts since the start into what each hour and day has gained.

use std::collections::HashSet;
use std::mem;
use std::time::Duration;

use super::activity::ACTIVE_USERS;
use crate::model::{DAY, HOUR, Timestamp, UserId};

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Totals {
    pub(crate) messages: u64,
    pub(crate) registrations: u64,
}

/// What to add to one period of the history.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) period: Duration,
    pub(crate) start: Timestamp,
    pub(crate) gained: Totals,
    /// In the period so far.
    pub(crate) active_users: u64,
}

#[derive(Default)]
pub(crate) struct Rollup {
    /// What has happened since then goes to the hour and day of this moment.
    opened: Option<Timestamp>,
    /// The totals that the history already has.
    recorded: Totals,
    hour: ActiveUsers,
    day: ActiveUsers,
}

#[derive(Default)]
struct ActiveUsers {
    start: Timestamp,
    users: HashSet<UserId>,
}

impl Rollup {
    pub(crate) fn opened(&mut self, now: Timestamp) -> Timestamp {
        *self.opened.get_or_insert(now)
    }

    /// The entries for the hour and for the day.
    pub(super) fn close(
        &mut self,
        now: Timestamp,
        totals: Totals,
        active: &HashSet<UserId>,
    ) -> [Entry; 2] {
        let opened = self.opened.replace(now).unwrap_or(now);
        let before = mem::replace(&mut self.recorded, totals);
        let gained = Totals {
            messages: totals.messages - before.messages,
            registrations: totals.registrations - before.registrations,
        };
        [(HOUR, &mut self.hour), (DAY, &mut self.day)].map(|(period, seen)| {
            let start = opened.floor(period);
            if seen.start != start {
                *seen = ActiveUsers { start, ..ActiveUsers::default() };
            }
            let users = &mut seen.users;
            users.extend(active.iter().take(ACTIVE_USERS - users.len()));
            Entry { period, start, gained, active_users: users.len() as u64 }
        })
    }

    /// Carries what could not be stored over to the next entries.
    pub(crate) fn carry_over(&mut self, gained: Totals) {
        self.recorded.messages -= gained.messages;
        self.recorded.registrations -= gained.registrations;
    }
}
