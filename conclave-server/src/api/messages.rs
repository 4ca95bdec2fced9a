//! Adding to a group's log and reading it.

use axum::response::Response;
use bytes::Bytes;
use conclave_proto::v1::*;

use super::extract::{Path, Query};
use super::{Reply, State, paged};
use crate::limits::{DEFAULT_PAGE, LARGEST_PAGE};
use crate::model::{Blob, Commit, GroupId, Identifier, Message, Result, Seq, Session};
use crate::store::Page;
use crate::wire::Proto;

#[derive(serde::Deserialize)]
pub(super) struct PageQuery {
    after: Option<Seq>,
    limit: Option<usize>,
}

impl PageQuery {
    fn of(self, group: GroupId) -> Page {
        Page {
            group,
            after: self.after.unwrap_or(Seq::START),
            limit: self.limit.unwrap_or(DEFAULT_PAGE).min(LARGEST_PAGE),
        }
    }
}

pub(super) async fn send(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<SendMessageRequest>,
) -> Reply<SendMessageResponse> {
    let body = Blob::required("mls_message", request.mls_message)?;
    let seq =
        api.store.write_as(session, move |tx, user| tx.send_message(user, group, &body)).await?;
    Ok(Proto(SendMessageResponse { sequence_num: seq.to_wire() }))
}

pub(super) async fn fetch(
    api: State,
    Session { user, .. }: Session,
    Path(group): Path<GroupId>,
    Query(query): Query<PageQuery>,
) -> Result<Response> {
    paged::reply(&api, user, (query.of(group), Seq::START), move |api, (page, newest)| async move {
        let (chunk, fetched_before) = api.store.read(move |view| view.messages(user, page)).await?;
        let (rest, newest) =
            (page.rest(&chunk), chunk.items.last().map_or(newest, |message| message.seq));
        // A page counts as fetched with its last chunk, as a client can't use one that broke off.
        if rest.is_none() && fetched_before.is_some_and(|before| before < newest) {
            // Reading goes on when the disk is full; the messages are then only kept for longer.
            let _ = api.store.write(move |tx| tx.mark_fetched(user, group, newest)).await;
        }
        Ok((page_of(chunk.items), rest.map(|rest| (rest, newest))))
    })
    .await
}

pub(super) async fn commit(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Proto(request): Proto<UploadCommitRequest>,
) -> Reply<UploadCommitResponse> {
    let commit = Commit::new(request.commit_message, request.group_info);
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
    Proto(request): Proto<ExternalJoinRequest>,
) -> Reply<ExternalJoinResponse> {
    let commit = Commit::new(request.commit_message, Bytes::new());
    let id = Identifier::optional("mls_group_id", request.mls_group_id)?;
    api.store
        .write_as(session, move |tx, user| tx.external_join(user, group, &commit, id.as_ref()))
        .await?;
    Ok(Proto(ExternalJoinResponse {}))
}

pub(super) async fn group_info(
    api: State,
    Session { user, .. }: Session,
    Path(group): Path<GroupId>,
) -> Result<Response> {
    // One chunk only, but it may be large enough to count against the user's downloads.
    paged::reply(&api, user, (), move |api, ()| async move {
        let data = api.store.read(move |view| view.group_info(user, group)).await?;
        Ok((GetGroupInfoResponse { group_info: data.into() }, None))
    })
    .await
}

fn page_of(messages: Vec<Message>) -> GetMessagesResponse {
    let stored = |message: Message| StoredMessage {
        sequence_num: message.seq.to_wire(),
        sender_id: message.sender.0,
        mls_message: message.body.into(),
        created_at: message.created_at.to_wire(),
    };
    GetMessagesResponse { messages: messages.into_iter().map(stored).collect() }
}
