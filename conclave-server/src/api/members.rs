//! Leaving, removing, and roles.

use conclave_proto::v1::*;

use super::pipeline::extract::Path;
use super::{Caller, Reply};
use crate::model::{Commit, CommitBasis, GroupId, MemberProfile, UserId};
use crate::net::protobuf::Proto;

pub(super) async fn remove(
    caller: Caller,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<RemoveMemberRequest>,
) -> Reply<RemoveMemberResponse> {
    let target = UserId(request.user_id);
    let commit = Commit::new(request.commit_message, request.group_info, basis);
    caller.change(move |tx, user| tx.remove_member(user, group, target, &commit)).await
}

pub(super) async fn leave(
    caller: Caller,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<LeaveGroupRequest>,
) -> Reply<LeaveGroupResponse> {
    let commit = Commit::new(request.commit_message, request.group_info, basis);
    caller.change(move |tx, user| tx.leave(user, group, &commit)).await
}

pub(super) async fn promote(
    caller: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<PromoteMemberRequest>,
) -> Reply<PromoteMemberResponse> {
    caller.change(move |tx, user| tx.promote(user, group, UserId(request.user_id))).await
}

pub(super) async fn demote(
    caller: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<DemoteMemberRequest>,
) -> Reply<DemoteMemberResponse> {
    caller.change(move |tx, user| tx.demote(user, group, UserId(request.user_id))).await
}

pub(super) async fn admins(
    caller: Caller,
    Path(group): Path<GroupId>,
) -> Reply<ListAdminsResponse> {
    let admins = caller.read(move |view, user| view.admins(user, group)).await?;
    Ok(Proto(ListAdminsResponse { admins: admins.into_iter().map(GroupMember::from).collect() }))
}

impl From<MemberProfile> for GroupMember {
    fn from(MemberProfile { profile, role, muted }: MemberProfile) -> Self {
        Self {
            user_id: profile.id.0,
            username: profile.username,
            alias: profile.alias,
            role: role.as_str().to_owned(),
            signing_key_fingerprint: profile.fingerprint,
            muted,
        }
    }
}
