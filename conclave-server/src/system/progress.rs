//! How far this process's long jobs have come, for whoever waits for one.
//!
//! It is one list for the whole process, so that no job has to pass a handle down to the function
//! that does its work.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use conclave_proto::admin::Progress;
use parking_lot::Mutex;

static STAGES: Mutex<Vec<Arc<Entry>>> = Mutex::new(Vec::new());

/// A part of a job that is under way, until it is dropped.
#[must_use]
pub(crate) struct Stage(Arc<Entry>);

struct Entry {
    activity: &'static str,
    total: Option<u64>,
    measure: Measure,
}

enum Measure {
    Counted {
        unit: &'static str,
        done: AtomicU64,
    },
    /// SQLite doesn't say how far a statement has come, but the kernel counts what a thread reads.
    BytesRead {
        statistics: PathBuf,
        before: u64,
    },
}

impl Stage {
    /// For work that reports with [`Stage::add`].
    pub(crate) fn counting(activity: &'static str, total: u64, unit: &'static str) -> Self {
        Self::begin(activity, Some(total), Measure::Counted { unit, done: 0.into() })
    }

    /// For work in which this thread reads about `total` bytes, if that is known.
    pub(crate) fn reading(activity: &'static str, total: Option<u64>) -> Self {
        let thread = rustix::thread::gettid().as_raw_pid();
        let statistics = PathBuf::from(format!("/proc/self/task/{thread}/io"));
        let before = bytes_read(&statistics).unwrap_or(0);
        Self::begin(activity, total, Measure::BytesRead { statistics, before })
    }

    pub(crate) fn add(&self, more: u64) {
        if let Measure::Counted { done, .. } = &self.0.measure {
            done.fetch_add(more, Relaxed);
        }
    }

    fn begin(activity: &'static str, total: Option<u64>, measure: Measure) -> Self {
        let entry = Arc::new(Entry { activity, total, measure });
        STAGES.lock().push(entry.clone());
        Self(entry)
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        STAGES.lock().retain(|entry| !Arc::ptr_eq(entry, &self.0));
    }
}

impl Entry {
    fn report(&self) -> Progress {
        let (unit, done) = match &self.measure {
            Measure::Counted { unit, done } => (*unit, Some(done.load(Relaxed))),
            Measure::BytesRead { statistics, before } => {
                ("bytes", bytes_read(statistics).map(|now| now.saturating_sub(*before)))
            }
        };
        Progress {
            activity: self.activity.to_owned(),
            done: done.map(|done| done.min(self.total.unwrap_or(done))),
            total: self.total,
            unit: unit.to_owned(),
        }
    }
}

/// The stage that began last. Its activity is empty if there is none.
pub fn progress() -> Progress {
    let newest = STAGES.lock().last().cloned();
    newest.map(|entry| entry.report()).unwrap_or_default()
}

fn bytes_read(statistics: &Path) -> Option<u64> {
    let text = fs::read_to_string(statistics).ok()?;
    text.lines().find_map(|line| line.strip_prefix("rchar: "))?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_stage_follows_what_its_thread_reads_up_to_its_total() {
        const MIB: u64 = 1 << 20;
        let stage = Stage::reading("Reading", Some(3 * MIB));
        let read = |bytes| fs::File::open("/dev/zero")?.take(bytes).read_to_end(&mut Vec::new());
        for (more, so_far) in [(0, 0), (MIB, 1), (MIB, 2), (5 * MIB, 3)] {
            read(more).unwrap();
            assert_eq!(stage.0.report().done.unwrap() / MIB, so_far);
        }
    }
}
