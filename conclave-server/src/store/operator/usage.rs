//! Who and what takes the space. All of it comes from counters, so it is quick at any size.

use conclave_proto::admin::{GroupUsage, UserUsage};

use super::Filter;
use crate::model::{Result, SettingSource, UserId};
use crate::store::Quota;
use crate::store::engine::{View, from_row};

from_row!(GroupUsage { id, name, messages, message_bytes });

impl View<'_> {
    pub(crate) fn user_usage(&self, user: UserId) -> Result<UserUsage> {
        let (stored_bytes, quota) = self.stored_by(user)?;
        let source = if let Quota::Default = quota {
            SettingSource::Config
        } else {
            SettingSource::Override
        };
        Ok(UserUsage {
            id: user.0,
            username: self.one("SELECT username FROM users WHERE id = ?1", [user])?,
            stored_bytes,
            quota_bytes: self.quota_in_force(quota),
            quota_source: source.to_string(),
        })
    }

    pub(crate) fn largest_users(&self, filter: &Filter) -> Result<Vec<UserUsage>> {
        let largest = "SELECT user_id FROM usage WHERE bytes + overhead > 0 ORDER BY bytes + overhead DESC, user_id LIMIT ?2";
        self.all(largest, filter.params())?.into_iter().map(|user| self.user_usage(user)).collect()
    }

    pub(crate) fn largest_groups(&self, filter: &Filter) -> Result<Vec<GroupUsage>> {
        self.all(
            "SELECT id, name, message_count, message_bytes FROM groups
             WHERE message_count > 0 AND NOT deleted ORDER BY message_bytes DESC, id LIMIT ?2",
            filter.params(),
        )
    }
}
