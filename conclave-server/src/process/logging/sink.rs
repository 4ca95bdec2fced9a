//! Writing the log's lines to stderr or to a file, and counting those that are lost.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use tracing_appender::non_blocking::ErrorCounter;

use super::daily::DailyFiles;

#[derive(Default)]
pub(super) struct LostLines {
    /// Those that found the queue full.
    pub(super) overflowed: OnceLock<ErrorCounter>,
    unwritable: AtomicU64,
}

impl LostLines {
    pub(super) fn count(&self) -> u64 {
        let overflowed = self.overflowed.get().map_or(0, ErrorCounter::dropped_lines);
        overflowed as u64 + self.unwritable.load(Relaxed)
    }
}

pub(super) struct Sink {
    /// `None` for stderr.
    files: Option<DailyFiles>,
    lost: Arc<LostLines>,
    /// How many lost lines the log has told of.
    reported: u64,
    is_working: bool,
}

impl Sink {
    pub(super) fn new(files: Option<DailyFiles>, lost: Arc<LostLines>) -> Self {
        Self { files, lost, reported: 0, is_working: true }
    }
}

impl Write for Sink {
    /// The subscriber writes each event in one call.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = as_one_line(event);
        self.is_working = match &mut self.files {
            Some(files) => files.write(&line).is_ok(),
            None => io::stderr().write_all(&line).is_ok(),
        };
        self.lost.unwritable.fetch_add((!self.is_working).into(), Relaxed);
        Ok(event.len())
    }

    /// The queue's thread calls this whenever the queue is empty, so a notice finds room in it.
    fn flush(&mut self) -> io::Result<()> {
        self.files.iter_mut().for_each(DailyFiles::reopen_if_moved);
        if let (true, lines @ 1..) = (self.is_working, self.lost.count() - self.reported) {
            self.reported += lines;
            tracing::warn!(lines, "dropped log lines that could not be written in time");
        }
        Ok(())
    }
}

/// Replaces control characters, so that no text in an event can forge another line.
fn as_one_line(event: &[u8]) -> Vec<u8> {
    let text = event.strip_suffix(b"\n").unwrap_or(event).iter();
    text.map(|&byte| if byte.is_ascii_control() { b' ' } else { byte }).chain([b'\n']).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_event_is_one_line_whatever_is_in_it() {
        assert_eq!(super::as_one_line(b"ann\r\nWARN refused\n"), b"ann  WARN refused\n");
    }
}
