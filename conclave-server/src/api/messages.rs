//! Adding to a group's log, and the GroupInfo that goes with its commits.

use std::ops::ControlFlow;

use axum::response::Response;
use bytes::Bytes;
use conclave_proto::v1::*;

use super::pipeline::chunked::{self, Chunk, Cursor};
use super::pipeline::extract::{Path, Query};
use super::{Reply, State};
use crate::model::{Blob, Commit, GroupId, Identifier, Result, Seq, Session, UserId};
use crate::net::protobuf::Proto;
use crate::store::View;
use crate::workarounds::Client;

/// The query of every route that takes a commit.
#[derive(serde::Deserialize)]
pub(super) struct CommitGuard {
    pub(super) if_last_commit: Option<Seq>,
}

impl CommitGuard {
    pub(super) fn commit(self, message: Bytes, group_info: Bytes) -> Commit {
        Commit {
            message: Blob::optional(message),
            group_info: Blob::optional(group_info),
            follows: self.if_last_commit,
        }
    }
}

pub(super) async fn send(
    api: State,
    session: Session,
    client: Client,
    Path(group): Path<GroupId>,
    Proto(request): Proto<SendMessageRequest>,
) -> Reply<SendMessageResponse> {
    let body = Blob::required("mls_message", request.mls_message)?;
    let seq = api.workarounds.send(session, client, group, body).await?;
    api.metrics.count_send(session.user, group);
    Ok(Proto(SendMessageResponse { sequence_num: seq.to_wire() }))
}

pub(super) async fn commit(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Query(guard): Query<CommitGuard>,
    Proto(request): Proto<UploadCommitRequest>,
) -> Reply<UploadCommitResponse> {
    let commit = guard.commit(request.commit_message, request.group_info);
    let id = Identifier::optional("mls_group_id", request.mls_group_id)?;
    api.store
        .write_as(session, move |tx, user| tx.upload_commit(user, group, &commit, id.as_ref()))
        .await?;
    Ok(Proto(UploadCommitResponse {}))
}

pub(super) async fn external_join(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Query(guard): Query<CommitGuard>,
    Proto(request): Proto<ExternalJoinRequest>,
) -> Reply<ExternalJoinResponse> {
    let commit = guard.commit(request.commit_message, request.group_info);
    let id = Identifier::optional("mls_group_id", request.mls_group_id)?;
    api.store
        .write_as(session, move |tx, user| tx.external_join(user, group, &commit, id.as_ref()))
        .await?;
    Ok(Proto(ExternalJoinResponse {}))
}

pub(super) async fn group_info(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
) -> Result<Response> {
    chunked::reply(&api, session, GroupInfoOf(group)).await
}

/// Not a list, but it may be large enough to count against the user's downloads.
struct GroupInfoOf(GroupId);

impl Cursor for GroupInfoOf {
    fn read(
        &mut self,
        view: &View<'_>,
        user: UserId,
        chunk: &mut Chunk,
    ) -> Result<ControlFlow<()>> {
        let (data, last_commit) = view.group_info(user, self.0)?;
        let _ = chunk.push(GetGroupInfoResponse {
            group_info: data.into(),
            last_commit_seq: last_commit.to_wire(),
        });
        Ok(ControlFlow::Continue(()))
    }
}
