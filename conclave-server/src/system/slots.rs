//! How many of something each key holds at once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;

/// Has an entry only for the keys that hold something.
pub(crate) struct Slots<Key>(Arc<Mutex<HashMap<Key, usize>>>);

/// One of a key's places, until dropped.
pub(crate) struct Slot<Key: Hash + Eq + Copy> {
    slots: Slots<Key>,
    key: Key,
}

impl<Key> Default for Slots<Key> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<Key: Hash + Eq + Copy> Slots<Key> {
    pub(crate) fn take(&self, key: Key, limit: usize) -> Option<Slot<Key>> {
        let mut counts = self.0.lock();
        let held = counts.get(&key).copied().unwrap_or(0);
        (held < limit).then(|| {
            counts.insert(key, held + 1);
            Slot { slots: Self(self.0.clone()), key }
        })
    }
}

impl<Key: Hash + Eq + Copy> Drop for Slot<Key> {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.slots.0.lock().entry(self.key) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
