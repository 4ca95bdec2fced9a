//! Replies too large to hold at once.
//!
//! Encoded protobuf messages, end to end, decode as one whose lists are joined. So a long list is
//! sent in chunks, each read when the client has taken the last: none holds a transaction open,
//! and each repeats the permission check.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::response::Response;
use futures_util::{StreamExt, stream};
use prost::Message;

use super::Api;
use crate::limits::{CHUNK_BYTES, LARGE_REPLIES_PER_USER};
use crate::model::{Error, Result, UserId};
use crate::wire::protobuf;

/// `read` gives the chunk at a cursor, and the next cursor unless that was the last.
pub(super) async fn reply<Cursor, Chunk, Reading>(
    api: &Arc<Api>,
    user: UserId,
    start: Cursor,
    read: impl Fn(Arc<Api>, Cursor) -> Reading + Send + 'static,
) -> Result<Response>
where
    Cursor: Send + 'static,
    Chunk: Message,
    Reading: Future<Output = Result<(Chunk, Option<Cursor>)>> + Send,
{
    let (first, next) = read(api.clone(), start).await?;
    let first = first.encode_to_vec();
    if next.is_none() && first.len() < CHUNK_BYTES {
        return Ok(protobuf(first.into()));
    }
    let too_many =
        Error::TooMany { what: "large downloads at once", retry_after: Duration::from_secs(1) };
    let place = api.large_replies.take(user, LARGE_REPLIES_PER_USER).ok_or(too_many)?;
    let api = api.clone();
    let read = move |cursor| read(api.clone(), cursor);
    // An error breaks off the body, so that the client can't take a part for the whole.
    let rest = stream::try_unfold((read, next, place), async |(read, cursor, place)| {
        let Some(cursor) = cursor else { return Ok::<_, Error>(None) };
        let (chunk, next) = read(cursor).await?;
        Ok(Some((chunk.encode_to_vec(), (read, next, place))))
    });
    Ok(protobuf(Body::from_stream(stream::iter([Ok(first)]).chain(rest))))
}
