//! Replies too large to hold at once.
//!
//! Encoded protobuf messages, end to end, decode as one whose lists are joined. So a long list is
//! sent in chunks, each read when the client has taken the last: none holds a transaction open,
//! and each repeats the permission check.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use prost::Message;

use crate::api::Api;
use crate::limits::{CHUNK_BYTES, LARGE_REPLIES_PER_USER};
use crate::model::{Error, Result, UserId};
use crate::net::protobuf::protobuf;
use crate::store::{Memory, View};

/// A position in a list that a user is reading.
pub(in crate::api) trait Cursor: Sized + Send + 'static {
    /// Adds items to `chunk`, and moves past them. `Break` means that more may follow.
    fn read(&mut self, view: &View<'_>, user: UserId, chunk: &mut Chunk)
    -> Result<ControlFlow<()>>;

    /// As [`Cursor::read`], from live state. `None`, with nothing added, if that isn't enough.
    fn recall(
        &mut self,
        _: &mut Memory,
        _: UserId,
        _: &mut Chunk,
    ) -> Option<Result<ControlFlow<()>>> {
        None
    }

    /// Runs before the last chunk goes out.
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
    let (first, next) = advance(api, user, start).await?;
    if first.len() < CHUNK_BYTES {
        return Ok(protobuf(first.into()));
    }
    let too_many =
        Error::TooMany { what: "large downloads at once", retry_after: Duration::from_secs(1) };
    let place = api.large_replies.take(user, LARGE_REPLIES_PER_USER).ok_or(too_many)?;
    // An error breaks off the body, so that the client can't take a part for the whole.
    let rest =
        stream::try_unfold((api.clone(), next, place), move |(api, cursor, place)| async move {
            let Some(cursor) = cursor else { return Ok::<_, Error>(None) };
            let (chunk, next) = advance(&api, user, cursor).await?;
            Ok(Some((chunk, (api, next, place))))
        });
    Ok(protobuf(Body::from_stream(stream::iter([Ok(first)]).chain(rest))))
}

async fn advance<C: Cursor>(
    api: &Api,
    user: UserId,
    mut cursor: C,
) -> Result<(Vec<u8>, Option<C>)> {
    let mut chunk = Chunk(Vec::new());
    let outcome = match api.store.recall(|memory| cursor.recall(memory, user, &mut chunk)) {
        Some(flow) => (chunk.0, flow?, cursor),
        None => {
            let read = api.store.read(move |view| {
                let flow = cursor.read(view, user, &mut chunk)?;
                Ok((chunk.0, flow, cursor))
            });
            read.await?
        }
    };
    match outcome {
        (chunk, ControlFlow::Break(()), cursor) => Ok((chunk, Some(cursor))),
        (chunk, ControlFlow::Continue(()), cursor) => {
            cursor.finish(api, user).await;
            Ok((chunk, None))
        }
    }
}
