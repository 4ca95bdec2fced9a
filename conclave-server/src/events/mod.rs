//! Each user's open event streams.

mod audience;
mod frame;

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

pub(crate) use audience::Audience;
pub(crate) use frame::encode;

use crate::limits::{QUEUED_EVENTS, STREAMS_PER_USER};
use crate::model::{Event, Result, Session, TokenHash, TransientError, UserId};
use audience::Arrivals;

pub(crate) enum Recipients {
    Users(Vec<UserId>),
    Members { audience: Arc<Audience>, except: UserId },
}

/// The kinds of client that are told of events in different ways.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Listener {
    Released,
    Other,
}

/// Makes an event into the frame, if any, that a kind of listener gets.
type Framer = dyn Fn(&Event, Listener) -> Option<Bytes> + Send + Sync;

pub(crate) struct Hub {
    frame: Box<Framer>,
    streams: Mutex<Streams>,
    dropped: AtomicU64,
}

#[derive(Default)]
struct Streams {
    by_user: HashMap<UserId, Vec<Arc<Stream>>>,
    arrivals: Arrivals,
    shutting_down: bool,
}

impl Hub {
    pub(crate) fn new(
        frame: impl Fn(&Event, Listener) -> Option<Bytes> + Send + Sync + 'static,
    ) -> Self {
        Self { frame: Box::new(frame), streams: Mutex::default(), dropped: 0.into() }
    }

    pub(crate) fn subscribe(
        self: &Arc<Self>,
        session: Session,
        listener: Listener,
    ) -> Result<Subscription> {
        let mut streams = self.streams.lock();
        if streams.shutting_down {
            return Err(TransientError::ShuttingDown.into());
        }
        let own = streams.by_user.entry(session.user).or_default();
        if own.len() >= STREAMS_PER_USER {
            // Most likely one that a sleeping laptop left behind, which must not keep a live one out.
            own.remove(0).close();
        }
        let stream =
            Arc::new(Stream { session, listener, queue: Mutex::default(), ready: Notify::new() });
        own.push(stream.clone());
        streams.arrivals.push(session.user);
        Ok(Subscription { hub: self.clone(), stream })
    }

    /// Never waits for a reader: a stream whose queue is full loses the event, and is told later.
    pub(crate) fn publish(&self, recipients: &Recipients, event: &Event) {
        let streams = self.streams.lock();
        let mut frames = [None, None];
        let mut tell = |user| {
            let Some(own) = streams.by_user.get(&user) else { return false };
            for stream in own {
                let frame = frames[stream.listener as usize]
                    .get_or_insert_with(|| (self.frame)(event, stream.listener));
                self.push(stream, frame.as_ref());
            }
            true
        };
        match recipients {
            Recipients::Users(users) => users.iter().for_each(|user| _ = tell(*user)),
            Recipients::Members { audience, except } => {
                audience.each_present(&streams.arrivals, |user| user == *except || tell(user));
            }
        }
    }

    /// Tells only those of a session's streams that a released client has open.
    pub(crate) fn tell_released(&self, session: Session, event: &Event) {
        let (streams, frame) = (self.streams.lock(), (self.frame)(event, Listener::Released));
        for stream in streams.of(session.user) {
            if stream.listener == Listener::Released && stream.session.token == session.token {
                self.push(stream, frame.as_ref());
            }
        }
    }

    pub(crate) fn has_released_stream(&self, user: UserId) -> bool {
        self.streams.lock().of(user).any(|stream| stream.listener == Listener::Released)
    }

    pub(crate) fn end_session(&self, user: UserId, token: TokenHash) {
        let streams = self.streams.lock();
        streams
            .of(user)
            .filter(|stream| stream.session.token == token)
            .for_each(|stream| stream.close());
    }

    /// Ends every stream and admits no more.
    pub(crate) fn shut_down(&self) {
        let mut streams = self.streams.lock();
        streams.shutting_down = true;
        streams.by_user.values().flatten().for_each(|stream| stream.close());
    }

    pub(crate) fn open_streams(&self) -> usize {
        self.streams.lock().by_user.values().map(Vec::len).sum()
    }

    pub(crate) fn online_users(&self) -> usize {
        self.streams.lock().by_user.len()
    }

    pub(crate) fn open_streams_of(&self, user: UserId) -> usize {
        self.streams.lock().of(user).count()
    }

    /// How many events have found a queue full.
    pub(crate) fn dropped_events(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    fn push(&self, stream: &Stream, frame: Option<&Bytes>) {
        if frame.is_some_and(|frame| !stream.push(frame)) {
            self.dropped.fetch_add(1, Relaxed);
        }
    }
}

impl Streams {
    fn of(&self, user: UserId) -> impl Iterator<Item = &Arc<Stream>> {
        self.by_user.get(&user).into_iter().flatten()
    }
}

struct Stream {
    session: Session,
    listener: Listener,
    queue: Mutex<Queue>,
    ready: Notify,
}

/// The reader always takes all of it, so the dropped events are the newest.
#[derive(Default)]
struct Queue {
    frames: Vec<Bytes>,
    dropped: u64,
    closed: bool,
}

impl Stream {
    /// False if the queue had no room.
    fn push(&self, frame: &Bytes) -> bool {
        let mut queue = self.queue.lock();
        if queue.frames.len() >= QUEUED_EVENTS {
            queue.dropped += 1;
            return false;
        }
        if !queue.closed {
            queue.frames.push(frame.clone());
            drop(queue);
            self.ready.notify_one();
        }
        true
    }

    fn close(&self) {
        self.queue.lock().closed = true;
        self.ready.notify_one();
    }
}

/// The reading end of a stream.
pub(crate) struct Subscription {
    hub: Arc<Hub>,
    stream: Arc<Stream>,
}

impl Subscription {
    /// All that is queued, as SSE text; `None` once the stream has ended. Safe to cancel.
    pub(crate) async fn next(&self) -> Option<Bytes> {
        loop {
            let Queue { mut frames, dropped, closed } = {
                let mut queue = self.stream.queue.lock();
                let emptied = Queue { closed: queue.closed, ..Queue::default() };
                mem::replace(&mut *queue, emptied)
            };
            if dropped > 0 {
                frames.push(frame::lagged(dropped));
            }
            match frames.len() {
                0 if closed => return None,
                0 => self.stream.ready.notified().await,
                1 => return frames.pop(),
                _ => return Some(frames.concat().into()),
            }
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let user = self.stream.session.user;
        let mut streams = self.hub.streams.lock();
        if let Some(own) = streams.by_user.get_mut(&user) {
            own.retain(|stream| !Arc::ptr_eq(stream, &self.stream));
            if own.is_empty() {
                streams.by_user.remove(&user);
            }
        }
    }
}
