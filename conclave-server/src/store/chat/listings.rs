//! The list of a user's groups. After a change every member asks for it at once, so the cache
//! keeps each group's entry ready encoded.

use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;

use crate::model::{Group, GroupId, MemberProfile, Result, UserId};
use crate::store::engine::{Cache, CacheKey, Cached, View};

/// In order of id.
#[derive(Clone)]
struct GroupsOf(Arc<[GroupId]>);

#[derive(Clone)]
struct Listing(Bytes);

impl Cached for GroupsOf {
    type Id = UserId;
    const KEY: fn(UserId) -> CacheKey = CacheKey::GroupsOf;

    fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}

impl Cached for Listing {
    type Id = GroupId;
    const KEY: fn(GroupId) -> CacheKey = CacheKey::Listing;

    fn heap_bytes(&self) -> usize {
        self.0.len()
    }
}

impl GroupsOf {
    fn after(&self, start: GroupId) -> impl Iterator<Item = GroupId> {
        self.0.iter().copied().filter(move |group| *group > start)
    }
}

impl Cache {
    /// As [`View::listings`], if all of them are in memory.
    pub(crate) fn listings(
        &mut self,
        user: UserId,
        after: GroupId,
    ) -> Option<Vec<(GroupId, Bytes)>> {
        let groups = self.get::<GroupsOf>(user)?.clone();
        let mut listings = Vec::with_capacity(groups.0.len());
        for group in groups.after(after) {
            listings.push((group, self.get::<Listing>(group)?.0.clone()));
        }
        Some(listings)
    }
}

impl View<'_> {
    /// The user's groups that follow `after`, each as `encode` makes it. The cache keeps the
    /// result, so every caller must encode alike.
    pub(crate) fn listings(
        &self,
        user: UserId,
        after: GroupId,
        encode: fn(Group, Vec<MemberProfile>) -> Bytes,
        mut visit: impl FnMut((GroupId, Bytes)) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>> {
        let groups = self.cached_or_else(user, || Ok(GroupsOf(self.group_ids_of(user)?.into())))?;
        for group in groups.after(after) {
            let read = || Ok(Listing(encode(self.group(group)?, self.member_profiles(group)?)));
            if visit((group, self.cached_or_else(group, read)?.0)).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}
