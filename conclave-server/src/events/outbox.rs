//! The frames that wait for one stream's reader.

use std::mem;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::frame;
use crate::limits::QUEUED_EVENTS;

#[derive(Default)]
pub(crate) struct Outbox {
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

impl Outbox {
    /// False if the queue had no room.
    pub(crate) fn push(&self, frame: &Bytes) -> bool {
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

    pub(super) fn close(&self) {
        self.queue.lock().closed = true;
        self.ready.notify_one();
    }

    pub(super) async fn take(&self) -> Option<Bytes> {
        loop {
            let Queue { mut frames, dropped, closed } = {
                let mut queue = self.queue.lock();
                let emptied = Queue { closed: queue.closed, ..Queue::default() };
                mem::replace(&mut *queue, emptied)
            };
            if dropped > 0 {
                frames.push(frame::lagged(dropped));
            }
            match frames.len() {
                0 if closed => return None,
                0 => self.ready.notified().await,
                1 => return frames.pop(),
                _ => return Some(frames.concat().into()),
            }
        }
    }
}
