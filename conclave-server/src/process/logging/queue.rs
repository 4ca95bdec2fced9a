//! Between those who log and the place where the log goes, so that they never wait for it.

use std::io::{self, Write};
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use prometheus_client::metrics::counter::Counter;

use super::daily::DailyFiles;
use crate::limits::QUEUED_LOG_BYTES;

pub(super) enum Destination {
    /// A pipe, a terminal or the journal: something with a reader, who may stall.
    Stderr,
    /// Stderr is a plain file. With no reader to wait for, each line is written at once.
    StderrFile,
    Files(DailyFiles),
}

#[derive(Default)]
pub(super) struct Queue {
    is_bypassed: bool,
    state: Mutex<State>,
    changed: Condvar,
    /// Lost lines that the log hasn't told of yet.
    lost: AtomicU64,
    metric: OnceLock<Counter>,
}

#[derive(Default)]
struct State {
    lines: Vec<u8>,
    has_work: bool,
    is_writing: bool,
}

impl Queue {
    pub(super) fn start(destination: Destination) -> io::Result<Arc<Self>> {
        let is_bypassed = matches!(destination, Destination::StderrFile);
        let queue = Arc::new(Self { is_bypassed, ..Self::default() });
        if !is_bypassed {
            let queue = queue.clone();
            thread::Builder::new().name("log".into()).spawn(move || queue.drain(destination))?;
        }
        Ok(queue)
    }

    pub(super) fn count_losses_in(&self, metric: Counter) {
        metric.inc_by(self.lost.load(Relaxed));
        let _ = self.metric.set(metric);
    }

    /// Has the writer look at its file, even with nothing to write.
    pub(super) fn wake(&self) {
        self.state.lock().has_work = true;
        self.changed.notify_all();
    }

    pub(super) fn wait_until_written(&self, timeout: Duration) {
        let is_busy = |state: &mut State| !state.lines.is_empty() || state.is_writing;
        self.changed.wait_while_for(&mut self.state.lock(), is_busy, timeout);
    }

    fn push(&self, line: &[u8]) {
        if self.is_bypassed {
            if io::stderr().write_all(line).is_err() {
                self.lose_line();
            }
            return;
        }
        let mut state = self.state.lock();
        if state.lines.len() + line.len() > QUEUED_LOG_BYTES {
            return self.lose_line();
        }
        state.lines.extend_from_slice(line);
        state.has_work = true;
        self.changed.notify_all();
    }

    fn lose_line(&self) {
        self.lost.fetch_add(1, Relaxed);
        self.metric.get().map(Counter::inc);
    }

    fn drain(&self, mut destination: Destination) {
        loop {
            let lines = {
                let mut state = self.state.lock();
                state.is_writing = false;
                self.changed.notify_all();
                self.changed.wait_while(&mut state, |state| !state.has_work);
                mem::replace(&mut *state, State { is_writing: true, ..State::default() }).lines
            };
            if let Destination::Files(files) = &mut destination {
                files.reopen_if_moved();
            }
            let mut is_working = false;
            // Line by line, or those of another program on the same pipe could land inside one.
            for line in lines.split_inclusive(|byte| *byte == b'\n') {
                is_working = match &mut destination {
                    Destination::Files(files) => files.write(line).is_ok(),
                    _ => io::stderr().write_all(line).is_ok(),
                };
                if !is_working {
                    self.lose_line();
                }
            }
            // The notice needs room, or it would be lost itself.
            if is_working
                && self.state.lock().lines.len() < QUEUED_LOG_BYTES / 2
                && let lines @ 1.. = self.lost.swap(0, Relaxed)
            {
                tracing::warn!(lines, "dropped log lines that could not be written in time");
            }
        }
    }
}

/// The subscriber writes each event in one call.
impl Write for &Queue {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        // One event is one line, whatever text is in it, so that nobody can forge a line.
        let text = event.strip_suffix(b"\n").unwrap_or(event).iter();
        let text = text.map(|&byte| if byte.is_ascii_control() { b' ' } else { byte });
        self.push(&text.chain([b'\n']).collect::<Vec<_>>());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_is_one_line_whatever_is_in_it() {
        let queue = Queue::default();
        (&queue).write_all(b"ann\r\nWARN refused\n").unwrap();
        assert_eq!(queue.state.lock().lines, b"ann  WARN refused\n");
    }
}
