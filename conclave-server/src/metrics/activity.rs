//! Who is sending and fetching, and where. None of it is kept beyond a minute, but for the fact
//! that a user was active.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use std::mem;
use std::time::Duration;

use parking_lot::Mutex;

use crate::model::{GroupId, UserId};

/// How many groups, and how many users, one window counts. A busy one that finds the window full
/// will be among the first in the next.
const TRACKED: usize = 14_000;
/// How many users can be remembered as active.
pub(crate) const ACTIVE_USERS: usize = 200_000;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Counts {
    pub(crate) sends: u64,
    pub(crate) fetches: u64,
}

#[derive(Default)]
pub(crate) struct Activity(Mutex<State>);

#[derive(Default)]
struct State {
    totals: Counts,
    current: Window,
    previous: Window,
    /// From the windows that have ended since the last [`Activity::take_active_users`].
    active: HashSet<UserId>,
}

#[derive(Clone, Default)]
struct Window {
    /// The server's uptime when it began.
    began: Duration,
    groups: HashMap<GroupId, Counts>,
    users: HashMap<UserId, Counts>,
}

/// The busiest of the last two windows, which cover `span`.
pub(crate) struct Busiest {
    pub(crate) span: Duration,
    pub(crate) groups: Vec<(GroupId, Counts)>,
    pub(crate) users: Vec<(UserId, Counts)>,
}

impl Activity {
    pub(super) fn count(&self, user: UserId, group: GroupId, counts: Counts) {
        let mut state = self.0.lock();
        state.totals.add(counts);
        track(&mut state.current.groups, group, counts);
        track(&mut state.current.users, user, counts);
    }

    /// Since the start.
    pub(crate) fn totals(&self) -> Counts {
        self.0.lock().totals
    }

    /// Forgets the older window, and begins a new one.
    pub(crate) fn rotate_window(&self, uptime: Duration) {
        let State { current, previous, active, .. } = &mut *self.0.lock();
        *previous = mem::replace(current, Window { began: uptime, ..Window::default() });
        active.extend(previous.users.keys().take(ACTIVE_USERS.saturating_sub(active.len())));
    }

    /// Those whom [`Activity::take_active_users`] would return.
    pub(crate) fn active_users(&self) -> HashSet<UserId> {
        let State { current, active, .. } = &mut *self.0.lock();
        active.extend(current.users.keys());
        active.clone()
    }

    pub(crate) fn take_active_users(&self) -> HashSet<UserId> {
        let State { current, active, .. } = &mut *self.0.lock();
        active.extend(current.users.keys());
        mem::take(active)
    }

    pub(crate) fn busiest(&self, limit: usize, uptime: Duration) -> Busiest {
        // Copied, so that no request waits for the sorting.
        let (previous, current) = {
            let state = self.0.lock();
            (state.previous.clone(), state.current.clone())
        };
        Busiest {
            span: uptime.saturating_sub(previous.began),
            groups: rank(previous.groups, current.groups, limit),
            users: rank(previous.users, current.users, limit),
        }
    }
}

/// Adds to the counts of `id`, unless it is new and the window is full.
fn track<Id: Eq + Hash>(window: &mut HashMap<Id, Counts>, id: Id, counts: Counts) {
    if let Some(known) = window.get_mut(&id) {
        known.add(counts);
    } else if window.len() < TRACKED {
        window.insert(id, counts);
    }
}

/// The busiest of two windows taken together.
fn rank<Id: Copy + Ord + Hash>(
    mut previous: HashMap<Id, Counts>,
    current: HashMap<Id, Counts>,
    limit: usize,
) -> Vec<(Id, Counts)> {
    current.into_iter().for_each(|(id, counts)| previous.entry(id).or_default().add(counts));
    let mut ranked: Vec<_> = previous.into_iter().collect();
    ranked.sort_unstable_by_key(|(id, counts)| (Reverse(counts.sends + counts.fetches), *id));
    ranked.truncate(limit);
    ranked
}

impl Counts {
    fn add(&mut self, other: Self) {
        self.sends += other.sends;
        self.fetches += other.fetches;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_is_bounded_and_hides_a_busy_user_for_one_window_at_most() {
        let (activity, send) = (Activity::default(), Counts { sends: 1, fetches: 0 });
        let crowd = || {
            (1..=2 * TRACKED as i64).for_each(|id| activity.count(UserId(id), GroupId(id), send))
        };
        let flood = || (0..5).for_each(|_| activity.count(UserId(0), GroupId(0), send));
        crowd();
        flood();
        assert_eq!(activity.busiest(usize::MAX, Duration::ZERO).users.len(), TRACKED);
        assert_eq!(activity.totals().sends, 2 * TRACKED as u64 + 5);

        activity.rotate_window(Duration::ZERO);
        flood();
        crowd();
        assert_eq!(
            activity.busiest(1, Duration::ZERO).users,
            [(UserId(0), Counts { sends: 5, fetches: 0 })]
        );

        activity.rotate_window(Duration::ZERO);
        activity.rotate_window(Duration::ZERO);
        assert_eq!(activity.busiest(1, Duration::ZERO).groups, []);
        assert_eq!(activity.take_active_users().len(), TRACKED + 1);
        assert_eq!(activity.take_active_users().len(), 0);
    }
}
