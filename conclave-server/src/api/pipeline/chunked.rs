//! Sending every reply but the smallest, within bounds on memory.
//!
//! Encoded protobuf messages, end to end, decode as one whose lists are joined. So a long list is
//! read in chunks, each when the client has taken the last: none holds a transaction open, and each
//! repeats the permission check. A chunk counts against its user while it is in memory. It goes out
//! in pieces, for as long as the session lasts.

use std::ops::ControlFlow;

use axum::body::{Body, HttpBody, to_bytes};
use axum::http::{HeaderValue, header};
use axum::response::Response;
use bytes::Bytes;
use futures_util::stream;
use prost::Message;
use tokio::sync::oneshot;

use super::unsent::UnsentReplies;
use crate::api::{Api, Caller};
use crate::limits::{CHUNK_BYTES, SMALL_REPLY_BYTES, UNCOUNTED_REPLY_BYTES};
use crate::model::{Error, Result, UserId};
use crate::net::protobuf::protobuf;
use crate::store::{Cache, View};

/// A position in a list that a user is reading.
pub(in crate::api) trait Cursor: Sized + Send + 'static {
    /// Adds items to `chunk`, and moves past them. `Break` means that more may follow.
    fn read(&mut self, view: &View<'_>, chunk: &mut Chunk) -> Result<ControlFlow<()>>;

    /// As [`Cursor::read`], from the cache. `None`, with nothing added, if that isn't enough.
    fn cached(&mut self, _: &mut Cache, _: &mut Chunk) -> Option<Result<ControlFlow<()>>> {
        None
    }

    /// Runs before the reply is complete: for a large one, when all but a byte has gone out.
    fn finish(self, _: &Api) -> impl Future<Output = ()> + Send {
        async {}
    }
}

/// Items are encoded as they are read, so that none is kept or freed on another thread.
pub(in crate::api) struct Chunk(Vec<u8>);

impl Chunk {
    /// Takes a reply whose list has one item. `Break` means that the chunk is full.
    pub(in crate::api) fn push(&mut self, part: impl Message) -> ControlFlow<()> {
        self.write(|bytes| part.encode(bytes).expect("a Vec has room"))
    }

    pub(in crate::api) fn len(&self) -> usize {
        self.0.len()
    }

    /// Makes room for items of this size in all, as far as one chunk goes.
    pub(in crate::api) fn reserve(&mut self, bytes: usize) {
        self.0.reserve(bytes.min(CHUNK_BYTES));
    }

    /// As [`Chunk::push`], for a caller that does its own encoding.
    pub(in crate::api) fn write(&mut self, encode: impl FnOnce(&mut Vec<u8>)) -> ControlFlow<()> {
        encode(&mut self.0);
        if self.0.len() < CHUNK_BYTES { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// Marks a reply that counts against its user already.
#[derive(Clone)]
struct Counted;

/// The cursor of a reply that was made in one go.
struct Whole;

impl Cursor for Whole {
    fn read(&mut self, _: &View<'_>, _: &mut Chunk) -> Result<ControlFlow<()>> {
        Ok(ControlFlow::Continue(()))
    }
}

pub(in crate::api) async fn reply(caller: &Caller, start: impl Cursor) -> Result<Response> {
    let (first, flow, cursor) = advance(caller, start, None).await?;
    Ok(send(caller, first, flow, cursor).await)
}

/// Whether a handler has made a reply by itself that is large enough for [`bound`].
pub(super) fn is_unbounded(response: &Response) -> bool {
    response.body().size_hint().lower() > UNCOUNTED_REPLY_BYTES as u64
        && response.extensions().get::<Counted>().is_none()
}

/// Puts a finished reply under the same bounds as [`reply`] does.
pub(super) async fn bound(caller: Caller, response: Response) -> Result<Response> {
    let (mut head, body) = response.into_parts();
    let bytes = to_bytes(body, usize::MAX).await.map_err(anyhow::Error::from)?;
    let bytes = counted(&caller.api.unsent_replies, caller.session.user, bytes.into())?;
    let (added, body) = send(&caller, bytes, ControlFlow::Continue(()), Whole).await.into_parts();
    head.headers.extend(added.headers);
    Ok(Response::from_parts(head, body))
}

async fn send(
    caller: &Caller,
    first: Bytes,
    flow: ControlFlow<()>,
    cursor: impl Cursor,
) -> Response {
    let length = first.len();
    if length <= SMALL_REPLY_BYTES {
        cursor.finish(&caller.api).await;
        let mut response = protobuf(first.into());
        if length > UNCOUNTED_REPLY_BYTES {
            response.extensions_mut().insert(Counted);
        }
        return response;
    }
    let download = Download { caller: caller.clone(), cursor, flow, chunk: first, sent: None };
    // An error breaks off the body, so that the client can't take a part for the whole.
    let pieces = stream::try_unfold(Some(download), async |download| match download {
        Some(download) => download.next().await.map(Some),
        None => Ok(None),
    });
    let mut response = protobuf(Body::from_stream(pieces));
    // Otherwise nginx takes the whole reply at once, and keeps serving it when the session has ended.
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    if flow.is_continue() {
        response.headers_mut().insert(header::CONTENT_LENGTH, length.into());
    }
    response
}

/// A large reply on its way out.
struct Download<C> {
    caller: Caller,
    cursor: C,
    flow: ControlFlow<()>,
    /// What hyper hasn't had of the latest chunk.
    chunk: Bytes,
    /// Closes when the latest piece has gone to the socket. hyper asks for more long before that.
    sent: Option<oneshot::Receiver<()>>,
}

impl<C: Cursor> Download<C> {
    async fn next(self) -> Result<(Bytes, Option<Self>)> {
        let Self { caller, mut cursor, mut flow, mut chunk, sent } = self;
        if let Some(sent) = sent {
            let _ = sent.await;
            let session = caller.api.store.authenticate(caller.session.token).await;
            if let Err(ended @ Error::Unauthorized(_)) = session {
                return Err(ended);
            }
        }
        // A chunk's last byte is held back for the next. A reply that breaks off in between then
        // ends inside an item and fails to decode, even if a proxy hides the break.
        if let [last_byte] = chunk[..] {
            chunk = Bytes::from(vec![last_byte]);
            if flow.is_break() {
                (chunk, flow, cursor) = advance(&caller, cursor, Some(last_byte)).await?;
            }
            if chunk.len() == 1 {
                cursor.finish(&caller.api).await;
                return Ok((chunk, None));
            }
        }
        let (until_sent, sent) = oneshot::channel();
        let bytes = chunk.split_to(SMALL_REPLY_BYTES.min(chunk.len() - 1));
        let piece = Bytes::from_owner(Guarded { bytes, _guard: until_sent });
        Ok((piece, Some(Self { caller, cursor, flow, chunk, sent: Some(sent) })))
    }
}

/// Bytes, and something that is dropped with the last reference to them.
struct Guarded<B, G> {
    bytes: B,
    _guard: G,
}

impl<B: AsRef<[u8]>, G> AsRef<[u8]> for Guarded<B, G> {
    fn as_ref(&self) -> &[u8] {
        self.bytes.as_ref()
    }
}

fn counted(replies: &UnsentReplies, user: UserId, bytes: Vec<u8>) -> Result<Bytes> {
    if bytes.len() <= UNCOUNTED_REPLY_BYTES {
        return Ok(bytes.into_boxed_slice().into());
    }
    let charge = replies.charge(user, bytes.capacity())?;
    Ok(Bytes::from_owner(Guarded { bytes, _guard: charge }))
}

/// Reads the next chunk, which starts with the byte that was `held_back`.
async fn advance<C: Cursor>(
    caller: &Caller,
    mut cursor: C,
    held_back: Option<u8>,
) -> Result<(Bytes, ControlFlow<()>, C)> {
    let (api, user) = (&caller.api, caller.session.user);
    let mut chunk = Chunk(held_back.into_iter().collect());
    if let Some(flow) = api.store.cached(|cache| cursor.cached(cache, &mut chunk)) {
        let flow = flow?;
        return Ok((counted(&api.unsent_replies, user, chunk.0)?, flow, cursor));
    }
    let replies = api.unsent_replies.clone();
    let read = api.store.read(move |view| {
        let flow = cursor.read(view, &mut chunk)?;
        // Here, or readers that outrun the connections would pile up chunks that nobody counts.
        Ok((counted(&replies, user, chunk.0)?, flow, cursor))
    });
    read.await
}
