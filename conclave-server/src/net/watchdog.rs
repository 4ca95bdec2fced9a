//! Deadlines for a connection with no request in progress.
//!
//! hyper's own header timeout covers only HTTP/1.1, and runs while a connection is idle too: at ten
//! seconds, it would often close a pooled connection just as the client reuses it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::Body;
use bytes::Bytes;
use hyper::Version;
use hyper::body::{Frame, SizeHint};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;

use crate::limits::{HEADER_TIME, IDLE_TIME};
use crate::system::clock::Clock;

#[derive(Clone)]
pub(super) struct Watchdog(Arc<Shared>);

struct Shared {
    clock: Clock,
    state: Mutex<State>,
}

struct State {
    requests: usize,
    /// HTTP/2 has frames that aren't the start of a request, so there bytes alone mean nothing.
    multiplexed: bool,
    /// These two count only while `requests` is 0.
    waiting: Waiting,
    deadline: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Waiting {
    ForHeaders,
    Idle,
}

impl Watchdog {
    pub(super) fn new(clock: Clock) -> Self {
        let deadline = clock.instant() + HEADER_TIME;
        let state =
            State { requests: 0, multiplexed: false, waiting: Waiting::ForHeaders, deadline };
        Self(Arc::new(Shared { clock, state: state.into() }))
    }

    pub(super) fn watch<Io>(&self, io: Io) -> Watched<Io> {
        Watched { io, watchdog: self.clone() }
    }

    pub(super) fn begin_request(&self, version: Version) -> Busy {
        let mut state = self.0.state.lock();
        state.requests += 1;
        state.multiplexed = version == Version::HTTP_2;
        Busy(self.clone())
    }

    /// No deadline is ever set nearer than `HEADER_TIME`, so looking that often finds each in time
    /// and spares every request a timer.
    pub(super) async fn expired(&self) -> Waiting {
        let Shared { clock, state } = &*self.0;
        loop {
            let now = clock.instant();
            let next_look = match *state.lock() {
                State { requests: 0, deadline, waiting, .. } if deadline <= now => return waiting,
                State { requests: 0, deadline, .. } => deadline.min(now + HEADER_TIME),
                _ => now + HEADER_TIME,
            };
            clock.sleep_until(next_look).await;
        }
    }

    fn saw_bytes(&self) {
        let mut state = self.0.state.lock();
        if state.requests == 0 && !state.multiplexed && state.waiting == Waiting::Idle {
            (state.waiting, state.deadline) =
                (Waiting::ForHeaders, self.0.clock.instant() + HEADER_TIME);
        }
    }
}

/// A request in progress, until dropped.
pub(super) struct Busy(Watchdog);

impl Busy {
    pub(super) fn until_sent(self, body: Body) -> BusyBody {
        BusyBody { body, _busy: self }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let Shared { clock, state } = &*self.0.0;
        let mut state = state.lock();
        state.requests -= 1;
        if state.requests == 0 {
            (state.waiting, state.deadline) = (Waiting::Idle, clock.instant() + IDLE_TIME);
        }
    }
}

pub(super) struct BusyBody {
    body: Body,
    _busy: Busy,
}

impl hyper::body::Body for BusyBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.body).poll_frame(cx)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// A stream that tells the watchdog when bytes arrive.
pub(super) struct Watched<Io> {
    io: Io,
    watchdog: Watchdog,
}

impl<Io: AsyncRead + Unpin> AsyncRead for Watched<Io> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.io).poll_read(cx, buffer);
        if poll.is_ready() {
            self.watchdog.saw_bytes();
        }
        poll
    }
}

impl<Io: AsyncWrite + Unpin> AsyncWrite for Watched<Io> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
