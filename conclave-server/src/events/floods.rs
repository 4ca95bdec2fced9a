//! Merging the events that a user can cause without storing anything.
//!
//! Each `GroupUpdate` makes every member reload their groups, and a new alias or setting costs its
//! author nothing. The event says only what kind of thing changed, so one can stand for many.

use foldhash::HashMap;

use super::Recipients;
use crate::limits::GROUP_UPDATE_BURST;
use crate::model::{Event, GroupChange, GroupId};

/// A leaky bucket for each group and kind of change that has been announced lately.
#[derive(Default)]
pub(super) struct Floods(HashMap<(GroupId, GroupChange), Bucket>);

#[derive(Default)]
struct Bucket {
    level: u32,
    /// Who is to get the one event that stands for those that didn't fit.
    held: Option<Recipients>,
}

impl Floods {
    /// Returns whether the event must wait for [`Floods::leak`].
    pub(super) fn holds(&mut self, recipients: &Recipients, event: &Event) -> bool {
        // Commits are stored, and so the rate limit and the quota bound them.
        let Event::GroupUpdate { group, change } = *event else { return false };
        if change == GroupChange::Commit {
            return false;
        }
        let bucket = self.0.entry((group, change)).or_default();
        if bucket.level < GROUP_UPDATE_BURST {
            bucket.level += 1;
        } else {
            bucket.held = Some(recipients.clone());
        }
        bucket.held.is_some()
    }

    /// Makes room for one event in each bucket, and returns the held events that take it.
    pub(super) fn leak(&mut self) -> Vec<(Recipients, Event)> {
        let mut released = Vec::new();
        self.0.retain(|&(group, change), bucket| {
            match bucket.held.take() {
                Some(recipients) => {
                    released.push((recipients, Event::GroupUpdate { group, change }))
                }
                None => bucket.level -= 1,
            }
            bucket.level > 0
        });
        released
    }
}
