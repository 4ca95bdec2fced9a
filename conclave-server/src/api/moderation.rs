//! Bans, mutes, owners, pauses, deleting messages and requests to join. Their replies are empty,
//! except for the lists.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use conclave_proto::v1::*;

use super::pipeline::extract::Path;
use super::{Reply, State};
use crate::model::{self, Commit, CommitBasis, GroupId, Result, Seq, Session, UserId};
use crate::net::protobuf::Proto;

pub(super) async fn ban(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<RemoveMemberRequest>,
) -> Reply<()> {
    let (target, commit) =
        (UserId(request.user_id), Commit::new(request.commit_message, request.group_info, basis));
    api.store
        .write_as(session, move |tx, user| tx.ban(user, group, target, &commit))
        .await
        .map(Proto)
}

pub(super) async fn unban(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    api.store
        .write_as(session, move |tx, user| tx.unban(user, group, UserId(request.user_id)))
        .await
        .map(Proto)
}

pub(super) async fn bans(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
) -> Reply<ListBansResponse> {
    let bans = api.store.read(move |view| view.list_bans(session.user, group)).await?;
    let ban = |ban: model::Ban| Ban {
        user_id: ban.user.0,
        username: ban.username,
        created_at: ban.created_at.to_wire(),
    };
    Ok(Proto(ListBansResponse { bans: bans.into_iter().map(ban).collect() }))
}

pub(super) async fn set_muted<const MUTED: bool>(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    api.store
        .write_as(session, move |tx, user| tx.mute(user, group, UserId(request.user_id), MUTED))
        .await
        .map(Proto)
}

pub(super) async fn set_owner(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    api.store
        .write_as(session, move |tx, user| {
            tx.transfer_ownership(user, group, UserId(request.user_id))
        })
        .await
        .map(Proto)
}

pub(super) async fn set_paused<const PAUSED: bool>(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
) -> Reply<()> {
    api.store.write_as(session, move |tx, user| tx.pause(user, group, PAUSED)).await.map(Proto)
}

pub(super) async fn delete_message(
    api: State,
    session: Session,
    Path((group, seq)): Path<(GroupId, Seq)>,
) -> Reply<()> {
    api.store
        .write_as(session, move |tx, user| tx.delete_message(user, group, seq))
        .await
        .map(Proto)
}

pub(super) async fn set_join_policy(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<SetJoinPolicyRequest>,
) -> Reply<()> {
    let policy = request.policy.parse()?;
    api.store
        .write_as(session, move |tx, user| tx.set_join_policy(user, group, policy))
        .await
        .map(Proto)
}

pub(super) async fn ask_to_join(
    api: State,
    session: Session,
    Proto(request): Proto<CreateJoinRequest>,
) -> Result<impl IntoResponse> {
    api.store.write_as(session, move |tx, user| tx.ask_to_join(user, &request.group_name)).await?;
    Ok((StatusCode::CREATED, Proto(())))
}

pub(super) async fn withdraw_request(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
) -> Reply<()> {
    api.store
        .write_as(session, move |tx, user| tx.withdraw_join_request(user, group))
        .await
        .map(Proto)
}

pub(super) async fn reject_request(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    api.store
        .write_as(session, move |tx, user| {
            tx.reject_join_request(user, group, UserId(request.user_id))
        })
        .await
        .map(Proto)
}

pub(super) async fn own_requests(api: State, session: Session) -> Reply<ListJoinRequestsResponse> {
    api.store.read(move |view| view.own_join_requests(session.user)).await.map(request_list)
}

pub(super) async fn requests_of_group(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
) -> Reply<ListJoinRequestsResponse> {
    api.store.read(move |view| view.list_join_requests(session.user, group)).await.map(request_list)
}

fn request_list(requests: Vec<model::JoinRequest>) -> Proto<ListJoinRequestsResponse> {
    let to_wire = |request: model::JoinRequest| JoinRequest {
        user_id: request.user.0,
        username: request.username,
        group_id: request.group.0,
        group_name: request.group_name,
        created_at: request.created_at.to_wire(),
    };
    Proto(ListJoinRequestsResponse { requests: requests.into_iter().map(to_wire).collect() })
}
