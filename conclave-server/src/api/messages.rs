//! Adding to a group's log, and the GroupInfo that goes with its commits.

use std::ops::ControlFlow;

use axum::response::Response;
use conclave_proto::v1::*;

use super::pipeline::chunked::{self, Chunk, Cursor};
use super::pipeline::extract::Path;
use super::{Api, Caller, Reply};
use crate::model::{Blob, Commit, CommitBasis, GroupId, Identifier, Result, Seq, Session};
use crate::net::protobuf::Proto;
use crate::store::View;

pub(super) async fn send(
    Caller { api, session, client }: Caller,
    Path(group): Path<GroupId>,
    Proto(request): Proto<SendMessageRequest>,
) -> Reply<SendMessageResponse> {
    let body = Blob::required("mls_message", request.mls_message)?;
    let seq = api.workarounds.send(session, client, group, body).await?;
    api.metrics.count_send(session.user, group);
    Ok(Proto(SendMessageResponse { sequence_num: seq.to_wire() }))
}

pub(super) async fn commit(
    caller: Caller,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<UploadCommitRequest>,
) -> Reply<UploadCommitResponse> {
    let commit = Commit::new(request.commit_message, request.group_info, basis);
    let id = Identifier::optional("mls_group_id", request.mls_group_id)?;
    caller.change(move |tx, user| tx.upload_commit(user, group, &commit, id.as_ref())).await
}

pub(super) async fn external_join(
    caller: Caller,
    Path(group): Path<GroupId>,
    basis: CommitBasis,
    Proto(request): Proto<ExternalJoinRequest>,
) -> Reply<ExternalJoinResponse> {
    let commit = Commit::new(request.commit_message, request.group_info, basis);
    let id = Identifier::optional("mls_group_id", request.mls_group_id)?;
    caller.change(move |tx, user| tx.external_join(user, group, &commit, id.as_ref())).await
}

pub(super) async fn group_info(caller: Caller, Path(group): Path<GroupId>) -> Result<Response> {
    let (session, is_released_client) = (caller.session, caller.is_released_client());
    let info = GroupInfoOf { group, session, is_released_client, last_commit: Seq::START };
    chunked::reply(&caller, info).await
}

/// Not a list, but it may be large enough to count against the user's downloads.
struct GroupInfoOf {
    group: GroupId,
    session: Session,
    is_released_client: bool,
    /// The commit that the GroupInfo follows, once it has been read.
    last_commit: Seq,
}

impl Cursor for GroupInfoOf {
    fn read(&mut self, view: &View<'_>, chunk: &mut Chunk) -> Result<ControlFlow<()>> {
        let (data, last_commit) = view.group_info(self.session.user, self.group)?;
        self.last_commit = last_commit;
        let _ = chunk.push(GetGroupInfoResponse {
            group_info: data.into(),
            last_commit_seq: last_commit.to_wire(),
        });
        Ok(ControlFlow::Continue(()))
    }

    async fn finish(self, api: &Api) {
        if self.is_released_client {
            api.workarounds.group_info_served(self.session, self.group, self.last_commit).await;
        }
    }
}
