//! Adding to a group's log and reading it.

use std::ops::ControlFlow;

use axum::response::Response;
use bytes::Bytes;
use conclave_proto::v1::*;
use prost::encoding::{WireType, encode_key, encode_varint, key_len};
use prost::{Message as _, length_delimiter_len};

use super::pipeline::chunked::{self, Chunk, Cursor};
use super::pipeline::extract::{Path, Query};
use super::{Api, Reply, State};
use crate::limits::{CHUNK_BYTES, DEFAULT_PAGE, LARGEST_PAGE};
use crate::model::{Blob, Commit, GroupId, Identifier, Message, Result, Seq, Session, UserId};
use crate::net::protobuf::Proto;
use crate::store::{Page, View};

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

/// The query of every route that takes a commit.
#[derive(serde::Deserialize)]
pub(super) struct Guard {
    pub(super) if_last_commit: Option<Seq>,
}

impl Guard {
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
    chunked::reply(&api, user, Fetch { rest: query.of(group), newly_fetched: None }).await
}

struct Fetch {
    rest: Page,
    /// Under delete-after-fetch, the newest message so far that the user hadn't fetched before.
    newly_fetched: Option<Seq>,
}

impl Cursor for Fetch {
    fn read(
        &mut self,
        view: &View<'_>,
        user: UserId,
        chunk: &mut Chunk,
    ) -> Result<ControlFlow<()>> {
        let start = self.rest.after;
        let (flow, fetched_before) =
            view.messages(user, self.rest, |message| add(&mut self.rest, message, chunk))?;
        if fetched_before.is_some_and(|before| self.rest.after > before.max(start)) {
            self.newly_fetched = Some(self.rest.after);
        }
        Ok(flow)
    }

    /// A page counts as fetched with its last chunk, as a client can't use one that broke off.
    async fn finish(self, api: &Api, user: UserId) {
        if let Some(seq) = self.newly_fetched {
            // Reading goes on when the disk is full; the messages are then only kept for longer.
            let _ = api.store.write(move |tx| tx.mark_fetched(user, self.rest.group, seq)).await;
        }
    }
}

pub(super) async fn commits(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Query(query): Query<PageQuery>,
) -> Result<Response> {
    chunked::reply(&api, session.user, Commits(query.of(group))).await
}

struct Commits(Page);

impl Cursor for Commits {
    fn read(
        &mut self,
        view: &View<'_>,
        user: UserId,
        chunk: &mut Chunk,
    ) -> Result<ControlFlow<()>> {
        view.commits(user, self.0, |commit| add(&mut self.0, commit, chunk))
    }
}

pub(super) async fn commit(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Query(guard): Query<Guard>,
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
    Query(guard): Query<Guard>,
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
    Session { user, .. }: Session,
    Path(group): Path<GroupId>,
) -> Result<Response> {
    chunked::reply(&api, user, GroupInfoOf(group)).await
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
        let _ =
            chunk.push(GetGroupInfoResponse { group_info: view.group_info(user, self.0)?.into() });
        Ok(ControlFlow::Continue(()))
    }
}

/// Moves a message from what remains of a page into the reply.
///
/// The generated type would have to own a copy of the body, so this encodes a `GetMessagesResponse`
/// of one `StoredMessage` itself.
fn add(rest: &mut Page, message: Message<'_>, chunk: &mut Chunk) -> ControlFlow<()> {
    const MESSAGES_FIELD: u32 = 1;
    const BODY_FIELD: u32 = 4;
    let Message { seq, sender, created_at, body } = message;
    let head = StoredMessage {
        sequence_num: seq.to_wire(),
        sender_id: sender.0,
        created_at: created_at.to_wire(),
        ..Default::default()
    };
    let length =
        head.encoded_len() + key_len(BODY_FIELD) + length_delimiter_len(body.len()) + body.len();
    let expected = rest.limit * length;
    (rest.after, rest.limit) = (seq, rest.limit - 1);
    chunk.write(|bytes| {
        // A second message suggests a full page, which would otherwise be copied as it grows.
        if !bytes.is_empty() && bytes.capacity() - bytes.len() < length {
            bytes.reserve((expected + expected / 8).min(CHUNK_BYTES));
        }
        encode_key(MESSAGES_FIELD, WireType::LengthDelimited, bytes);
        encode_varint(length as u64, bytes);
        head.encode_raw(bytes);
        encode_key(BODY_FIELD, WireType::LengthDelimited, bytes);
        encode_varint(body.len() as u64, bytes);
        bytes.extend_from_slice(body);
    })
}
