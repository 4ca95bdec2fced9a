//! Replies too large to hold at once.
//!
//! Encoded protobuf messages, end to end, decode as one whose lists are joined. So a long list is
//! sent in chunks, each read when the client has taken the last: none holds a transaction open,
//! and each repeats the permission check.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use prost::Message;
use tokio::sync::oneshot;

use crate::api::Api;
use crate::limits::{CHUNK_BYTES, LARGE_REPLIES_PER_USER};
use crate::model::{Error, Result, UserId};
use crate::net::protobuf::protobuf;
use crate::store::{Cache, View};
use crate::system::slots::Slot;

/// A position in a list that a user is reading.
pub(in crate::api) trait Cursor: Sized + Send + 'static {
    /// Adds items to `chunk`, and moves past them. `Break` means that more may follow.
    fn read(&mut self, view: &View<'_>, user: UserId, chunk: &mut Chunk)
    -> Result<ControlFlow<()>>;

    /// As [`Cursor::read`], from the cache. `None`, with nothing added, if that isn't enough.
    fn cached(
        &mut self,
        _: &mut Cache,
        _: UserId,
        _: &mut Chunk,
    ) -> Option<Result<ControlFlow<()>>> {
        None
    }

    /// Runs before the reply is complete: for a large one, when all but a byte has gone out.
    fn finish(self, _: &Api, _: UserId) -> impl Future<Output = ()> + Send {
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

pub(in crate::api) async fn reply(
    api: &Arc<Api>,
    user: UserId,
    start: impl Cursor,
) -> Result<Response> {
    let (first, flow, cursor) = advance(api, user, start).await?;
    if first.len() < CHUNK_BYTES {
        cursor.finish(api, user).await;
        return Ok(protobuf(first.into()));
    }
    let too_many =
        Error::TooMany { what: "large downloads at once", retry_after: Duration::from_secs(1) };
    let place = api.large_replies.take(user, LARGE_REPLIES_PER_USER).ok_or(too_many)?;
    let (first, sent) = track_delivery(first);
    let download = Download { api: api.clone(), user, cursor, flow, sent, place };
    // An error breaks off the body, so that the client can't take a part for the whole.
    let rest = stream::try_unfold(Some(download), async |download| match download {
        Some(download) => download.next().await.map(Some),
        None => Ok(None),
    });
    let body = Body::from_stream(stream::iter([Ok(first)]).chain(rest));
    // Otherwise nginx buffers the whole reply, and we can't tell whether its client received it.
    Ok(([("x-accel-buffering", "no")], protobuf(body)).into_response())
}

/// A large reply, from when its first chunk is handed over.
struct Download<C> {
    api: Arc<Api>,
    user: UserId,
    cursor: C,
    flow: ControlFlow<()>,
    sent: Sent,
    place: Slot<UserId>,
}

/// A chunk that hyper has.
struct Sent {
    /// Closes when the chunk has gone to the socket.
    gone: oneshot::Receiver<()>,
    /// Held back for the next chunk. A reply that breaks off in between then ends inside an item
    /// and fails to decode, even if a proxy hides the break.
    last_byte: Option<u8>,
}

impl<C: Cursor> Download<C> {
    async fn next(self) -> Result<(Bytes, Option<Self>)> {
        let Self { api, user, cursor, flow, sent, place } = self;
        if flow.is_continue() {
            let _ = sent.gone.await;
            cursor.finish(&api, user).await;
            return Ok((sent.last_byte.into_iter().collect(), None));
        }
        let next = advance(&api, user, cursor).await;
        // Wait even after an error. Failing earlier could end the body exactly between two items,
        // and the client would take that for the whole list.
        let _ = sent.gone.await;
        let (mut chunk, flow, cursor) = next?;
        chunk.splice(..0, sent.last_byte);
        let (chunk, sent) = track_delivery(chunk);
        Ok((chunk, Some(Self { api, user, cursor, flow, sent, place })))
    }
}

/// hyper asks for more long before it has sent what it has, so a chunk itself must tell.
fn track_delivery(mut bytes: Vec<u8>) -> (Bytes, Sent) {
    struct Tracked {
        bytes: Vec<u8>,
        _until_sent: oneshot::Sender<()>,
    }

    impl AsRef<[u8]> for Tracked {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }

    let (last_byte, (_until_sent, gone)) = (bytes.pop(), oneshot::channel());
    (Bytes::from_owner(Tracked { bytes, _until_sent }), Sent { gone, last_byte })
}

async fn advance<C: Cursor>(
    api: &Api,
    user: UserId,
    mut cursor: C,
) -> Result<(Vec<u8>, ControlFlow<()>, C)> {
    let mut chunk = Chunk(Vec::new());
    if let Some(flow) = api.store.cached(|cache| cursor.cached(cache, user, &mut chunk)) {
        return Ok((chunk.0, flow?, cursor));
    }
    let read = api.store.read(move |view| {
        let flow = cursor.read(view, user, &mut chunk)?;
        Ok((chunk.0, flow, cursor))
    });
    read.await
}
