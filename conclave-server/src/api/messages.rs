//! Adding to a group's log, and the GroupInfo that goes with its commits.

use std::ops::ControlFlow;

use axum::response::Response;
use conclave_proto::v1::*;

use super::pipeline::chunked::{self, Chunk, Cursor};
use super::pipeline::extract::Path;
use super::{Api, Caller, Reply};
use crate::model::{Blob, Commit, CommitBasis, GroupId, Identifier, Result, Seq, Session, UserId};
use crate::net::protobuf::Proto;
use crate::store::View;
use crate::workarounds::Client;

pub(super) async fn send(
    Caller { api, session }: Caller,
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

pub(super) async fn group_info(
    caller: Caller,
    client: Client,
    Path(group): Path<GroupId>,
) -> Result<Response> {
    let released =
        Some(caller.session).filter(|it| caller.api.workarounds.is_released_client(*it, client));
    chunked::reply(&caller, GroupInfoOf { group, released, last_commit: Seq::START }).await
}

/// Not a list, but it may be large enough to count against the user's downloads.
struct GroupInfoOf {
    group: GroupId,
    released: Option<Session>,
    /// The commit that the GroupInfo follows, once it has been read.
    last_commit: Seq,
}

impl Cursor for GroupInfoOf {
    fn read(
        &mut self,
        view: &View<'_>,
        user: UserId,
        chunk: &mut Chunk,
    ) -> Result<ControlFlow<()>> {
        let (data, last_commit) = view.group_info(user, self.group)?;
        self.last_commit = last_commit;
        let _ = chunk.push(GetGroupInfoResponse {
            group_info: data.into(),
            last_commit_seq: last_commit.to_wire(),
        });
        Ok(ControlFlow::Continue(()))
    }

    async fn finish(self, api: &Api, _: UserId) {
        if let Some(session) = self.released {
            api.workarounds.group_info_served(session, self.group, self.last_commit).await;
        }
    }
}
