//! The additions to v0.1.

mod catch_up;
mod floods;
mod join_requests;
mod operator;
mod sanctions;
mod with_mls;

use conclave_proto::v1::{CreateJoinRequest, SetJoinPolicyRequest};
use conclave_tests::{Reply, User};

pub(crate) async fn set_policy(admin: &User, group: i64, policy: &str) -> Reply {
    admin.act(group, "join-policy", SetJoinPolicyRequest { policy: policy.into() }).await
}

pub(crate) async fn ask(user: &User, group_name: &str) -> Reply {
    user.post("join-requests", CreateJoinRequest { group_name: group_name.into() }).await
}
