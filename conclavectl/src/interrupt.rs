//! Tidying up after work that doesn't finish, even if a signal is what ends it.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::{process, thread};

use conclave_server::offline;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::output;

type Actions = BTreeMap<u64, Box<dyn FnOnce() + Send>>;

/// Locked while an action runs, so that neither thread exits in the middle of the other's.
static PENDING: Mutex<Actions> = Mutex::new(BTreeMap::new());

static OUTCOME: Mutex<Option<&str>> = Mutex::new(None);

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

/// A closed terminal sends SIGHUP, which is also a reason to stop, except under nohup.
pub(crate) fn stop_signals() -> impl Iterator<Item = i32> {
    [SIGINT, SIGTERM].into_iter().chain(io::stderr().is_terminal().then_some(SIGHUP))
}

fn watch_signals() {
    static WATCHING: Once = Once::new();
    WATCHING.call_once(|| {
        // Without a handler the work is still worth doing; a signal then acts as SIGKILL would.
        if let Ok(mut signals) = Signals::new(stop_signals()) {
            thread::spawn(move || {
                if signals.forever().next().is_some() {
                    stop()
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
