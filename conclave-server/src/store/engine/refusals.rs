//! The size of the last upload that each user's quota has refused. A refusal is rolled back, so the
//! database can't hold it.

use crate::limits::QUOTA_REFUSALS;
use crate::model::UserId;
use crate::system::lru::Lru;

pub(in crate::store) type QuotaRefusals = Lru<UserId, u64, QUOTA_REFUSALS>;
