//! Ctrl-C and the other signals to stop: noticing them, and cleaning up before the exit.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::{process, thread};

use conclave_server::offline;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::output;

type Actions = BTreeMap<u64, Box<dyn FnOnce() + Send>>;

/// Locked while an action runs, so that the main thread and the signal thread can't exit the
/// program while the other is cleaning up.
static PENDING: Mutex<Actions> = Mutex::new(BTreeMap::new());

static OUTCOME: Mutex<Option<&str>> = Mutex::new(None);

static DEFERRED: AtomicBool = AtomicBool::new(false);
static REQUESTED: AtomicBool = AtomicBool::new(false);

/// From now on, the first signal only makes [`is_requested`] true, so that the caller can wind
/// down by itself. A second one stops the program.
pub(crate) fn defer() {
    DEFERRED.store(true, Relaxed);
    watch_signals();
}

pub(crate) fn is_requested() -> bool {
    REQUESTED.load(Relaxed)
}

/// Runs `work`. If the program is told to stop meanwhile, its error ends with `outcome`.
pub(crate) fn with_outcome<T>(outcome: &'static str, work: impl FnOnce() -> T) -> T {
    watch_signals();
    let before = lock(&OUTCOME).replace(outcome);
    let done = work();
    *lock(&OUTCOME) = before;
    done
}

/// An action that runs when this is dropped or the program is told to stop, whichever is first.
#[must_use]
pub(crate) struct CleanupGuard(u64);

impl CleanupGuard {
    pub(crate) fn new(action: impl FnOnce() + Send + 'static) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        watch_signals();
        let id = NEXT.fetch_add(1, Relaxed);
        lock(&PENDING).insert(id, Box::new(action));
        Self(id)
    }

    /// The work has finished, and there is nothing to undo.
    pub(crate) fn cancel(self) {
        lock(&PENDING).remove(&self.0);
    }
}

impl Drop for CleanupGuard {
    fn drop(&mut self) {
        let mut pending = lock(&PENDING);
        if let Some(action) = pending.remove(&self.0) {
            action();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn watch_signals() {
    static WATCHING: Once = Once::new();
    WATCHING.call_once(|| {
        // A closed terminal sends SIGHUP, which is also a reason to stop, except under nohup.
        let hangup = io::stderr().is_terminal().then_some(SIGHUP);
        // Without a handler the work is still worth doing; a signal then acts as SIGKILL would.
        if let Ok(mut signals) = Signals::new([SIGINT, SIGTERM].into_iter().chain(hangup)) {
            thread::spawn(move || {
                for _ in signals.forever() {
                    if REQUESTED.swap(true, Relaxed) || !DEFERRED.load(Relaxed) {
                        stop()
                    }
                }
            });
        }
    });
}

fn stop() -> ! {
    let mut pending = lock(&PENDING);
    while let Some((_, action)) = pending.pop_last() {
        action();
    }
    offline::discard_partial_files();
    let outcome = lock(&OUTCOME).map(|outcome| format!("; {outcome}")).unwrap_or_default();
    output::note(&format!("error: interrupted{outcome}"));
    process::exit(1)
}
