//! Fitting the server's threads into the limits of its unit or container, and starting them.

use std::sync::{Arc, Barrier, RwLock, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::runtime::{Builder, Runtime};

use crate::system::resources;
use crate::system::threads::{self, cores};

/// Every other core brings a thread that hashes passwords, in 19 MiB.
const MEMORY_PER_CORE: u64 = 64 << 20;
/// Every core brings a reader, with two descriptors, and most must be left for clients.
const DESCRIPTORS_PER_CORE: u64 = 64;
const FEWEST_DESCRIPTORS: u64 = 32;
const THREAD_START_TIME: Duration = Duration::from_secs(30);

/// Threads for the operator's long reads, and for files.
fn blocking_threads(cores: usize) -> usize {
    cores.min(4) + 2
}

/// Enough for the log, the writer, the readers, the hashers and the runtime.
fn threads_needed(cores: usize) -> usize {
    6 + 3 * cores
}

/// Lowers [`cores`] to what the limits allow, or fails if they allow no server at all.
pub(super) fn fit_to_limits() -> Result<()> {
    // Each event stream takes a descriptor, and the usual soft limit is 1024. If this fails,
    // `doctor` tells whether that matters.
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    ensure!(
        descriptors >= FEWEST_DESCRIPTORS,
        "the limit on open files is {descriptors}, and the server needs {FEWEST_DESCRIPTORS} and \
         one for each connection; raise it with LimitNOFILE in the unit, `ulimit -n`, or the \
         container's --ulimit nofile"
    );
    let memory = resources::memory_limit().unwrap_or(u64::MAX);
    let affordable = (descriptors / DESCRIPTORS_PER_CORE).min(memory / MEMORY_PER_CORE);
    let wanted = affordable.clamp(1, cores() as u64) as usize;

    // Half is left if possible, as `conclavectl` in the same container counts towards the limit.
    let startable = startable_threads(2 * threads_needed(wanted));
    ensure!(startable > threads_needed(1), too_few_threads());
    let fitting = (1..=wanted).rfind(|cores| 2 * threads_needed(*cores) <= startable);
    threads::use_cores(fitting.unwrap_or(1));
    Ok(())
}

/// A runtime with all of its threads running. tokio would start those for blocking work on demand,
/// and if the system refused one, that work would wait for ever.
pub(super) fn start() -> Result<Runtime> {
    let blocking = blocking_threads(cores());
    let runtime = Builder::new_multi_thread()
        .worker_threads(cores())
        .max_blocking_threads(blocking)
        .thread_keep_alive(Duration::MAX)
        .enable_all()
        .build()
        .context("cannot start the runtime; check the limit on open files")?;
    let (all_running, (report, reports)) = (Arc::new(Barrier::new(blocking)), mpsc::channel());
    for _ in 0..blocking {
        let (all_running, report) = (all_running.clone(), report.clone());
        runtime.spawn_blocking(move || report.send(all_running.wait()));
    }
    if reports.recv_timeout(THREAD_START_TIME).is_err() {
        runtime.shutdown_background();
        bail!(too_few_threads());
    }
    Ok(runtime)
}

/// Finds out by trying, since other processes share most of the limits.
fn startable_threads(most: usize) -> usize {
    let release = RwLock::new(());
    thread::scope(|scope| {
        let held = release.write();
        let start = |_| thread::Builder::new().spawn_scoped(scope, || drop(release.read())).ok();
        let started: Vec<_> = (0..most).map_while(start).collect();
        drop(held);
        started.into_iter().filter_map(|thread| thread.join().ok()).count()
    })
}

fn too_few_threads() -> String {
    let (fewest, limits) = (threads_needed(1) + 1, resources::limits_on_threads());
    format!("cannot start the {fewest} threads that the server needs; {limits}")
}
