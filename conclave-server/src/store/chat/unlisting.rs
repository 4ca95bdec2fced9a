//! Groups that the operator keeps out of the directory.

use crate::model::{GroupChange, GroupId, JoinPolicy, Result};
use crate::store::engine::{Tx, View};

impl View<'_> {
    pub(crate) fn is_unlisted(&self, group: GroupId) -> Result<bool> {
        self.exists("SELECT 1 FROM groups WHERE id = ?1 AND unlisted", [group])
    }
}

impl Tx<'_> {
    /// Unlisting closes an open group. Only its own admins may open it again, since an operator who
    /// could would be able to join and read it.
    pub(crate) fn set_unlisted(&mut self, group: GroupId, unlisted: bool) -> Result<()> {
        self.execute(
            "UPDATE groups SET unlisted = ?2, join_policy = iif(?2 AND join_policy = ?3, ?4, join_policy)
             WHERE id = ?1",
            (group, unlisted, JoinPolicy::Open, JoinPolicy::Invite),
        )?;
        self.announce(group, GroupChange::Settings)
    }
}
