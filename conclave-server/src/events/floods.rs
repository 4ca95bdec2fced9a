//! Merging the events that a user can cause without storing anything.
//!
//! Each `GroupUpdate` makes every member reload their groups, and a new alias or setting costs its
//! author nothing. The event says only what kind of thing changed, so one can stand for many.

use foldhash::HashMap;

use super::Recipients;
use crate::limits::GROUP_UPDATE_BURST;
use crate::model::{Event, GroupChange, GroupId, UserId};

/// A leaky bucket for each group and kind of change that has been announced lately.
#[derive(Default)]
pub(super) struct Floods(HashMap<(GroupId, GroupChange), Bucket>);

#[derive(Default)]
struct Bucket {
    level: u32,
    /// Who is to get the one event that stands for those that didn't fit.
    held: Option<Vec<UserId>>,
}

impl Bucket {
    fn holds(&mut self, users: &[UserId]) -> bool {
        if self.level < GROUP_UPDATE_BURST {
            self.level += 1;
        } else {
            self.held = Some(users.to_vec());
        }
        self.held.is_some()
    }
}

impl Floods {
    /// Returns whether the event must wait for [`Floods::leak`].
    pub(super) fn holds(&mut self, recipients: &Recipients, event: &Event) -> bool {
        match (event, recipients) {
            // Commits are stored, and so the rate limit and the quota bound them.
            (Event::GroupUpdate { change: GroupChange::Commit, .. }, _) => {}
            (&Event::GroupUpdate { group, change }, Recipients::Users(users)) => {
                return self.0.entry((group, change)).or_default().holds(users);
            }
            (&Event::MemberRemoved { group, user }, _) => self.forget(group, |it| it == user),
            (&Event::GroupDeleted { group }, _) => self.forget(group, |_| true),
            _ => {}
        }
        false
    }

    /// Someone who has gone must hear no more of the group, even of what happened before.
    fn forget(&mut self, group: GroupId, has_gone: impl Fn(UserId) -> bool) {
        let buckets = self.0.iter_mut().filter(|((of, _), _)| *of == group);
        for users in buckets.filter_map(|(_, bucket)| bucket.held.as_mut()) {
            users.retain(|user| !has_gone(*user));
        }
    }

    /// Makes room for one event in each bucket, and returns the held events that take it.
    pub(super) fn leak(&mut self) -> Vec<(Recipients, Event)> {
        let mut released = Vec::new();
        self.0.retain(|&(group, change), bucket| {
            match bucket.held.take() {
                Some(users) => {
                    released.push((Recipients::Users(users), Event::GroupUpdate { group, change }))
                }
                None => bucket.level -= 1,
            }
            bucket.level > 0
        });
        released
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_held_event_reaches_only_those_who_are_still_members() {
        let (group, other, ann, bob) = (GroupId(1), GroupId(2), UserId(1), UserId(2));
        for (meanwhile, expected) in [
            (Event::MemberRemoved { group, user: bob }, vec![ann]),
            (Event::MemberRemoved { group: other, user: bob }, vec![ann, bob]),
            (Event::GroupDeleted { group }, vec![]),
        ] {
            let (mut floods, members) = (Floods::default(), Recipients::Users(vec![ann, bob]));
            let update = Event::GroupUpdate { group, change: GroupChange::Roles };
            assert!((0..=GROUP_UPDATE_BURST).any(|_| floods.holds(&members, &update)));
            assert!(!floods.holds(&members, &meanwhile));

            let [(Recipients::Users(told), _)] = &floods.leak()[..] else {
                panic!("not one event was released after {meanwhile:?}");
            };
            assert_eq!(*told, expected, "after {meanwhile:?}");
        }
    }
}
