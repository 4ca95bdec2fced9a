//! Recently used sessions, which spare each request a trip to a reader. The writer evicts a session
//! before it replies to whatever ended it.

use lru::LruCache;
use parking_lot::Mutex;

use crate::limits::CACHED_SESSIONS;
use crate::model::{Session, TokenHash};

pub(super) struct SessionCache(Mutex<Entries>);

struct Entries {
    sessions: LruCache<TokenHash, Session>,
    evictions: u64,
}

/// When a look-up failed, counted in evictions.
pub(super) struct Miss(u64);

impl Default for SessionCache {
    fn default() -> Self {
        // A bounded `LruCache` would allocate all of its table now.
        Self(Mutex::new(Entries { sessions: LruCache::unbounded(), evictions: 0 }))
    }
}

impl SessionCache {
    pub(super) fn get(&self, token: TokenHash) -> Result<Session, Miss> {
        let mut entries = self.0.lock();
        entries.sessions.get(&token).copied().ok_or(Miss(entries.evictions))
    }

    /// Keeps `session` unless one has ended since the miss: it may be that one, read just before.
    pub(super) fn fill(&self, Miss(evictions): Miss, session: Session) -> Session {
        let mut entries = self.0.lock();
        if entries.evictions == evictions {
            entries.sessions.put(session.token, session);
            if entries.sessions.len() > CACHED_SESSIONS {
                entries.sessions.pop_lru();
            }
        }
        session
    }

    pub(super) fn evict(&self, token: TokenHash) {
        let mut entries = self.0.lock();
        entries.evictions += 1;
        entries.sessions.pop(&token);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Timestamp, UserId};

    fn session(number: usize) -> Session {
        Session {
            token: TokenHash::of(&number.to_string()),
            user: UserId(1),
            expires_at: Timestamp::from_seconds(1),
        }
    }

    #[test]
    fn a_session_that_ends_while_it_is_being_read_is_not_kept() {
        let (cache, session) = (SessionCache::default(), session(0));
        let miss = cache.get(session.token).unwrap_err();
        cache.evict(session.token);
        cache.fill(miss, session);
        assert!(cache.get(session.token).is_err());
    }

    #[test]
    fn the_oldest_makes_room() {
        let cache = SessionCache::default();
        for number in 0..=CACHED_SESSIONS {
            cache.fill(Miss(0), session(number));
        }
        assert!(cache.get(session(0).token).is_err());
        assert!(cache.get(session(1).token).is_ok());
    }
}
