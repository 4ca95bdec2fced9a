//! Runs an HTTP/2 connection's streams in the connection's own task.
//!
//! As tasks of their own, each stream that has its reply wakes the connection at once, which then
//! makes a system call for that one reply. Here all that are ready go first, and share one write.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use futures_util::future::BoxFuture;
use futures_util::stream::{FuturesUnordered, StreamExt};
use hyper::rt::Executor;
use parking_lot::Mutex;

/// Holds the streams that hyper has started since [`StreamExecutor::drive`] last looked.
#[derive(Clone, Default)]
pub(super) struct StreamExecutor(Arc<Mutex<Vec<BoxFuture<'static, ()>>>>);

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for StreamExecutor {
    fn execute(&self, stream: F) {
        self.0.lock().push(Box::pin(stream));
    }
}

impl StreamExecutor {
    /// Runs `connection` to its end, and its streams until then.
    pub(super) async fn drive(&self, mut connection: Pin<&mut impl Future>) {
        // HTTP/1.1 never starts a stream, and needn't pay for the set.
        let mut running: Option<FuturesUnordered<_>> = None;
        poll_fn(|cx| {
            loop {
                if let Some(running) = &mut running {
                    while let Poll::Ready(Some(())) = running.poll_next_unpin(cx) {}
                }
                if connection.as_mut().poll(cx).is_ready() {
                    return Poll::Ready(());
                }
                let started = mem::take(&mut *self.0.lock());
                if started.is_empty() {
                    return Poll::Pending;
                }
                running.get_or_insert_default().extend(started);
            }
        })
        .await;
    }
}
