//! Leaving, removing, and roles.

use conclave_proto::v1::*;

use super::pipeline::extract::Path;
use super::{Reply, State};
use crate::model::{Commit, CommitBasis, GroupId, MemberProfile, Session, UserId};
use crate::net::protobuf::Proto;

pub(super) async fn remove(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<RemoveMemberRequest>,
) -> Reply<RemoveMemberResponse> {
    let (target, commit) =
        (UserId(request.user_id), Commit::new(request.commit_message, request.group_info, basis));
    api.store
        .write_as(session, move |tx, user| tx.remove_member(user, group, target, &commit))
        .await?;
    Ok(Proto(RemoveMemberResponse {}))
}

pub(super) async fn leave(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<LeaveGroupRequest>,
) -> Reply<LeaveGroupResponse> {
    let commit = Commit::new(request.commit_message, request.group_info, basis);
    api.store.write_as(session, move |tx, user| tx.leave(user, group, &commit)).await?;
    Ok(Proto(LeaveGroupResponse {}))
}

pub(super) async fn promote(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<PromoteMemberRequest>,
) -> Reply<PromoteMemberResponse> {
    api.store
        .write_as(session, move |tx, user| tx.promote(user, group, UserId(request.user_id)))
        .await?;
    Ok(Proto(PromoteMemberResponse {}))
}

pub(super) async fn demote(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<DemoteMemberRequest>,
) -> Reply<DemoteMemberResponse> {
    api.store
        .write_as(session, move |tx, user| tx.demote(user, group, UserId(request.user_id)))
        .await?;
    Ok(Proto(DemoteMemberResponse {}))
}

pub(super) async fn admins(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
) -> Reply<ListAdminsResponse> {
    let admins = api.store.read(move |view| view.admins(session.user, group)).await?;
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
