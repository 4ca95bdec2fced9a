//! The bound on the replies that wait in memory for their clients.

use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::limits::{SMALL_REPLY_BYTES, UNSENT_REPLY_BYTES, UNSENT_REPLY_BYTES_PER_USER};
use crate::model::{Error, Result, TransientError, UserId};

#[derive(Clone, Default)]
pub(in crate::api) struct UnsentReplies(Arc<Mutex<Held>>);

#[derive(Default)]
struct Held {
    total: usize,
    by_user: HashMap<UserId, usize>,
}

/// Bytes that count against a user, until dropped.
pub(super) struct Charge {
    replies: UnsentReplies,
    user: UserId,
    bytes: usize,
}

impl UnsentReplies {
    /// The reply that crosses a limit still passes. So does a small one for a user who holds
    /// little, so that a few users who stall can't stop everyone's chat.
    pub(super) fn charge(&self, user: UserId, bytes: usize) -> Result<Charge> {
        let mut held = self.0.lock();
        let own = held.by_user.get(&user).copied().unwrap_or(0);
        if own >= UNSENT_REPLY_BYTES_PER_USER {
            let retry_after = Duration::from_secs(1);
            return Err(Error::TooMany { what: "large downloads at once", retry_after });
        }
        if held.total >= UNSENT_REPLY_BYTES && own + bytes > SMALL_REPLY_BYTES {
            return Err(TransientError::Overloaded.into());
        }
        held.total += bytes;
        held.by_user.insert(user, own + bytes);
        Ok(Charge { replies: self.clone(), user, bytes })
    }

    /// Fails if a large reply would be refused now.
    pub(super) fn require_room(&self, user: UserId) -> Result<()> {
        self.charge(user, SMALL_REPLY_BYTES + 1).map(drop)
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let mut held = self.replies.0.lock();
        held.total -= self.bytes;
        if let Entry::Occupied(mut own) = held.by_user.entry(self.user) {
            *own.get_mut() -= self.bytes;
            if *own.get() == 0 {
                own.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_users_can_use_up_the_bound_but_cannot_stop_small_replies() {
        let replies = UnsentReplies::default();
        let hog = |id| replies.charge(UserId(id), UNSENT_REPLY_BYTES_PER_USER).ok();
        let held: Vec<_> = (1..).map_while(hog).collect();
        assert_eq!(held.len() * UNSENT_REPLY_BYTES_PER_USER, UNSENT_REPLY_BYTES);
        assert!(matches!(replies.charge(UserId(1), 1), Err(Error::TooMany { .. })));

        let small = replies.charge(UserId(0), SMALL_REPLY_BYTES).unwrap();
        assert!(matches!(replies.charge(UserId(0), 1), Err(Error::Unavailable(_))));
        drop((held, small));
        let Held { total, by_user } = &*replies.0.lock();
        assert_eq!((*total, by_user.len()), (0, 0));
    }
}
