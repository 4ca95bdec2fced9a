//! Groups as the group list shows them, ready encoded. After a change every member asks for the
//! list at once, and each would otherwise read every other from the database.

use std::collections::HashMap;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::limits::CACHED_LISTING_BYTES;
use crate::model::{GroupId, Result};
use crate::store::Revision;

/// Holds only what was read at the newest revision seen. It says nothing of who may see a group.
#[derive(Default)]
pub(super) struct Listings(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    revision: Revision,
    bytes: usize,
    by_group: HashMap<GroupId, Bytes>,
}

impl Listings {
    pub(super) fn get_or_read(
        &self,
        group: GroupId,
        revision: Revision,
        read: impl FnOnce() -> Result<Bytes>,
    ) -> Result<Bytes> {
        let cached = {
            let entries = self.0.lock();
            entries.by_group.get(&group).filter(|_| entries.revision == revision).cloned()
        };
        if let Some(listing) = cached {
            return Ok(listing);
        }
        let listing = read()?;
        let mut entries = self.0.lock();
        if entries.revision < revision || entries.bytes + listing.len() > CACHED_LISTING_BYTES {
            *entries = Entries { revision: entries.revision.max(revision), ..Entries::default() };
        }
        if entries.revision == revision {
            entries.bytes += listing.len();
            entries.by_group.insert(group, listing.clone());
        }
        Ok(listing)
    }
}
