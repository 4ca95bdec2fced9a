//! Bans, mutes, owners, pauses, deleting messages and requests to join. Their replies are empty,
//! except for the lists.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use conclave_proto::v1::*;

use super::pipeline::extract::Path;
use super::{Caller, Reply};
use crate::model::{self, Commit, CommitBasis, GroupId, Result, Seq, UserId};
use crate::net::protobuf::Proto;

pub(super) async fn ban(
    caller: Caller,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<RemoveMemberRequest>,
) -> Reply<()> {
    let target = UserId(request.user_id);
    let commit = Commit::new(request.commit_message, request.group_info, basis);
    caller.change(move |tx, user| tx.ban(user, group, target, &commit)).await
}

pub(super) async fn unban(
    caller: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    caller.change(move |tx, user| tx.unban(user, group, UserId(request.user_id))).await
}

pub(super) async fn bans(caller: Caller, Path(group): Path<GroupId>) -> Reply<ListBansResponse> {
    let bans = caller.read(move |view, user| view.list_bans(user, group)).await?;
    let ban = |ban: model::Ban| Ban {
        user_id: ban.user.0,
        username: ban.username,
        created_at: ban.created_at.to_wire(),
    };
    Ok(Proto(ListBansResponse { bans: bans.into_iter().map(ban).collect() }))
}

pub(super) async fn set_muted<const MUTED: bool>(
    caller: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    caller.change(move |tx, user| tx.mute(user, group, UserId(request.user_id), MUTED)).await
}

pub(super) async fn set_owner(
    caller: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    let target = UserId(request.user_id);
    caller.change(move |tx, user| tx.transfer_ownership(user, group, target)).await
}

pub(super) async fn set_paused<const PAUSED: bool>(
    caller: Caller,
    Path(group): Path<GroupId>,
) -> Reply<()> {
    caller.change(move |tx, user| tx.pause(user, group, PAUSED)).await
}

pub(super) async fn delete_message(
    caller: Caller,
    Path((group, seq)): Path<(GroupId, Seq)>,
) -> Reply<()> {
    caller.change(move |tx, user| tx.delete_message(user, group, seq)).await
}

pub(super) async fn set_join_policy(
    caller: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<SetJoinPolicyRequest>,
) -> Reply<()> {
    let policy = request.policy.parse()?;
    caller.change(move |tx, user| tx.set_join_policy(user, group, policy)).await
}

pub(super) async fn ask_to_join(
    caller: Caller,
    Proto(request): Proto<CreateJoinRequest>,
) -> Result<impl IntoResponse> {
    caller.write(move |tx, user| tx.ask_to_join(user, &request.group_name)).await?;
    Ok((StatusCode::CREATED, Proto(())))
}

pub(super) async fn withdraw_request(caller: Caller, Path(group): Path<GroupId>) -> Reply<()> {
    caller.change(move |tx, user| tx.withdraw_join_request(user, group)).await
}

pub(super) async fn reject_request(
    caller: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UserRequest>,
) -> Reply<()> {
    let target = UserId(request.user_id);
    caller.change(move |tx, user| tx.reject_join_request(user, group, target)).await
}

pub(super) async fn own_requests(caller: Caller) -> Reply<ListJoinRequestsResponse> {
    caller.read(|view, user| view.own_join_requests(user)).await.map(request_list)
}

pub(super) async fn requests_of_group(
    caller: Caller,
    Path(group): Path<GroupId>,
) -> Reply<ListJoinRequestsResponse> {
    caller.read(move |view, user| view.list_join_requests(user, group)).await.map(request_list)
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
