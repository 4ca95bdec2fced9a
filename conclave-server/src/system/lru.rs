//! A table of bounded size that threads share.

use std::hash::{BuildHasher, Hash};
use std::num::NonZeroUsize;

use lru::LruCache;
use parking_lot::{Mutex, MutexGuard};

/// Forgets its least recently used entry to make room for a new one. Where a stranger chooses the
/// keys, `S` should be the standard library's slower hasher.
pub(crate) struct Lru<K, V, const CAPACITY: usize, S = foldhash::fast::RandomState>(
    Mutex<LruCache<K, V, S>>,
);

impl<K: Hash + Eq, V, const CAPACITY: usize, S: BuildHasher + Default> Default
    for Lru<K, V, CAPACITY, S>
{
    fn default() -> Self {
        // Bounded from the start, it would allocate all of its table now.
        let mut entries = LruCache::unbounded_with_hasher(S::default());
        entries.resize(const { NonZeroUsize::new(CAPACITY).unwrap() });
        Self(entries.into())
    }
}

impl<K, V, const CAPACITY: usize, S> Lru<K, V, CAPACITY, S> {
    pub(crate) fn lock(&self) -> MutexGuard<'_, LruCache<K, V, S>> {
        self.0.lock()
    }
}
