//! The event stream.

use std::convert::Infallible;

use axum::body::Body;
use axum::response::IntoResponse;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::time::Instant;

use super::State;
use crate::events::Subscription;
use crate::limits::KEEP_ALIVE_INTERVAL;
use crate::model::{Result, Session, Timestamp};
use crate::system::clock::Clock;

const KEEP_ALIVE: Bytes = Bytes::from_static(b":\n\n");

const HEADERS: [(&str, &str); 3] = [
    ("content-type", "text/event-stream"),
    ("cache-control", "no-cache"),
    // Without this, nginx holds events back.
    ("x-accel-buffering", "no"),
];

pub(super) async fn stream(api: State, session: Session) -> Result<impl IntoResponse> {
    let subscription = api.events.subscribe(session)?;
    // Had the session ended just before the subscription, nothing would ever close the stream.
    api.store.authenticate(session.token).await?;
    let clock = api.clock.clone();
    let feed = Feed {
        subscription,
        expires_at: session.expires_at,
        keep_alive_at: clock.instant(),
        clock,
    };
    let frames = stream::unfold(feed, async |mut feed| Some((feed.next().await?, feed)));
    Ok((HEADERS, Body::from_stream(frames.map(Ok::<_, Infallible>))))
}

struct Feed {
    subscription: Subscription,
    expires_at: Timestamp,
    keep_alive_at: Instant,
    clock: Clock,
}

impl Feed {
    async fn next(&mut self) -> Option<Bytes> {
        loop {
            let (now, session_left) =
                (self.clock.instant(), self.expires_at.since(self.clock.now()));
            if session_left.is_zero() {
                return None;
            }
            if now >= self.keep_alive_at {
                self.keep_alive_at = now + KEEP_ALIVE_INTERVAL;
                return Some(KEEP_ALIVE);
            }
            let wake_at = self.keep_alive_at.min(now + session_left.min(KEEP_ALIVE_INTERVAL));
            tokio::select! {
                biased;
                frames = self.subscription.next() => return frames.filter(|_| self.clock.now() < self.expires_at),
                () = self.clock.sleep_until(wake_at) => {}
            }
        }
    }
}
