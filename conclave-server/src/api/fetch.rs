//! Reading a group's log.

use std::ops::ControlFlow;

use axum::response::Response;
use conclave_proto::v1::StoredMessage;
use prost::encoding::{WireType, encode_key, encode_varint, key_len};
use prost::{Message as _, length_delimiter_len};

use super::pipeline::chunked::{self, Chunk, Cursor};
use super::pipeline::extract::{Path, Query};
use super::{Api, State};
use crate::limits::{CHUNK_BYTES, DEFAULT_PAGE, LARGEST_PAGE};
use crate::model::{Expiry, GroupId, Message, Result, Seq, Session, UserId};
use crate::store::{Fetched, Log, Membership, Memory, Page, View};

#[derive(serde::Deserialize)]
pub(super) struct PageQuery {
    after: Option<Seq>,
    limit: Option<usize>,
}

impl PageQuery {
    fn of(&self, group: GroupId) -> Page {
        Page {
            group,
            after: self.after.unwrap_or(Seq::START),
            limit: self.limit.unwrap_or(DEFAULT_PAGE).min(LARGEST_PAGE),
        }
    }
}

pub(super) async fn messages(
    api: State,
    session: Session,
    Path(group): Path<GroupId>,
    Query(query): Query<PageQuery>,
) -> Result<Response> {
    let fetch = Fetch {
        rest: query.of(group),
        retention: api.config.borrow().message_retention,
        member: None,
        fetched: Fetched::default(),
    };
    chunked::reply(&api, session.user, fetch).await
}

struct Fetch {
    rest: Page,
    retention: Expiry,
    /// As of the latest chunk.
    member: Option<Membership>,
    fetched: Fetched,
}

impl Fetch {
    fn read_log(&mut self, log: &Log<'_>, chunk: &mut Chunk) -> Result<ControlFlow<()>> {
        self.member = Some(log.member);
        let (start, mut is_cut) = (self.rest.after, false);
        let flow = log.each(start, |message| {
            is_cut = self.rest.limit == 0;
            if is_cut { ControlFlow::Break(()) } else { add(&mut self.rest, message, chunk) }
        })?;
        if self.rest.after > start && log.deletes_after_fetch(self.retention) {
            self.fetched.through = Some(self.rest.after);
        }
        self.fetched.caught_up = log.member.catching_up && flow.is_continue() && start <= log.end;
        Ok(if is_cut { ControlFlow::Continue(()) } else { flow })
    }
}

impl Cursor for Fetch {
    fn recall(
        &mut self,
        memory: &mut Memory,
        user: UserId,
        chunk: &mut Chunk,
    ) -> Option<Result<ControlFlow<()>>> {
        let log = memory.log(user, self.rest.group, self.rest.after)?;
        Some(log.and_then(|log| self.read_log(&log, chunk)))
    }

    fn read(
        &mut self,
        view: &View<'_>,
        user: UserId,
        chunk: &mut Chunk,
    ) -> Result<ControlFlow<()>> {
        self.read_log(&view.log(user, self.rest.group)?, chunk)
    }

    /// A page counts as fetched with its last chunk, as a client can't use one that broke off.
    async fn finish(self, api: &Api, _: UserId) {
        let Self { rest: Page { group, .. }, member: Some(member), fetched, .. } = self else {
            return;
        };
        if fetched != Fetched::default() {
            // Reading goes on when the disk is full; the messages are then only kept for longer.
            let _ = api.store.write(move |tx| tx.note_fetch(group, member, fetched)).await;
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

/// Moves a message from what remains of a page into the reply.
///
/// The generated type would have to own a copy of the body, so this encodes a `GetMessagesResponse`
/// of one `StoredMessage` itself.
fn add(rest: &mut Page, message: Message<'_>, chunk: &mut Chunk) -> ControlFlow<()> {
    const MESSAGES_FIELD: u32 = 1;
    const BODY_FIELD: u32 = 4;
    let Message { seq, sender, created_at, body, .. } = message;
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
