//! The additions to v0.1.

mod approval;
mod catch_up;
mod floods;
mod join_requests;
mod open_groups;
mod operator;
mod people;
mod sanctions;
mod with_mls;

use conclave_proto::v1::{
    CreateJoinRequest, ExternalJoinRequest, GetGroupInfoResponse, SetJoinPolicyRequest,
};
use conclave_tests::{Reply, User};

pub(crate) async fn set_policy(admin: &User, group: i64, policy: &str) -> Reply {
    admin.act(group, "join-policy", SetJoinPolicyRequest { policy: policy.into() }).await
}

pub(crate) async fn request_to_join(user: &User, group_name: &str) -> Reply {
    user.post("join-requests", CreateJoinRequest { group_name: group_name.into() }).await
}

/// Joins an open group as a careful client would, with no MLS.
pub(crate) async fn join_open_group(user: &User, group: i64) -> Reply {
    let offer = user.read(group, "group-info").await;
    let newest = if offer.status == 200 {
        offer.decode::<GetGroupInfoResponse>().last_commit_seq
    } else {
        0
    };
    let request = ExternalJoinRequest {
        commit_message: "join".into(),
        group_info: "joined".into(),
        ..Default::default()
    };
    user.act(group, &format!("external-join?if_last_commit={newest}"), request).await
}

async fn open_group(admin: &User, name: &str) -> i64 {
    let group = admin.create_group(name).await;
    admin.commit(group, "found", "info").await.is(200);
    set_policy(admin, group, "open").await.is(200);
    group
}
