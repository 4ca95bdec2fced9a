//! Finding who of a group is online, at a cost that doesn't grow with those who aren't.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::model::UserId;

/// An audience that has missed more arrivals than this goes through all of its members again.
const REMEMBERED_ARRIVALS: usize = 1024;

/// A group's members. It lasts until they change.
pub(crate) struct Audience {
    /// Sorted.
    members: Box<[UserId]>,
    present: Mutex<Option<Present>>,
}

/// The members who were online after `arrivals` arrivals. Some may have left since.
struct Present {
    arrivals: usize,
    users: Vec<UserId>,
}

/// The users who have most lately come online, oldest first.
#[derive(Default)]
pub(super) struct Arrivals {
    latest: VecDeque<UserId>,
    total: usize,
}

impl Arrivals {
    pub(super) fn push(&mut self, user: UserId) {
        if self.latest.len() == REMEMBERED_ARRIVALS {
            self.latest.pop_front();
        }
        self.latest.push_back(user);
        self.total += 1;
    }

    /// `None` if some of them are forgotten.
    fn since(&self, total: usize) -> Option<impl Iterator<Item = UserId>> {
        let first = self.latest.len().checked_sub(self.total - total)?;
        Some(self.latest.range(first..).copied())
    }
}

impl Audience {
    /// `members` must be in order.
    pub(crate) fn of(members: impl Iterator<Item = UserId>) -> Self {
        Self { members: members.collect(), present: Mutex::default() }
    }

    /// The most memory that it holds, which is when everyone is online.
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Self>() + 3 * size_of_val(&*self.members)
    }

    /// Calls `reach` once for each member who may be online. It returns whether they are.
    pub(super) fn each_present(&self, arrivals: &Arrivals, mut reach: impl FnMut(UserId) -> bool) {
        let mut present = self.present.lock();
        let updated = present.take().and_then(|Present { arrivals: seen, mut users }| {
            for user in arrivals.since(seen)? {
                if self.members.binary_search(&user).is_ok()
                    && let Err(place) = users.binary_search(&user)
                {
                    users.insert(place, user);
                }
            }
            Some(users)
        });
        let mut users = updated.unwrap_or_else(|| self.members.to_vec());
        users.retain(|user| reach(*user));
        *present = Some(Present { arrivals: arrivals.total, users });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_those_online_are_tried_and_no_arrival_is_missed() {
        let (audience, mut arrivals) = (Audience::of((1..=100).map(UserId)), Arrivals::default());
        let tried = |arrivals: &Arrivals, online: &[i64]| {
            let mut tried = Vec::new();
            audience.each_present(arrivals, |UserId(id)| {
                tried.push(id);
                online.contains(&id)
            });
            tried
        };
        assert_eq!(tried(&arrivals, &[7]).len(), 100);
        assert_eq!(tried(&arrivals, &[7]), [7]);

        [3, 500, 7, 3].into_iter().for_each(|id| arrivals.push(UserId(id)));
        assert_eq!(tried(&arrivals, &[3]), [3, 7]);
        assert_eq!(tried(&arrivals, &[3]), [3]);

        arrivals.push(UserId(9));
        (0..REMEMBERED_ARRIVALS).for_each(|_| arrivals.push(UserId(500)));
        assert!(tried(&arrivals, &[3, 9]).contains(&9));
        assert_eq!(tried(&arrivals, &[3, 9]), [3, 9]);
    }
}
