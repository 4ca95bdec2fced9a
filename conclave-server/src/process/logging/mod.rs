//! Where the log goes, and how much of it.

mod daily;
mod queue;

use std::sync::Arc;
use std::time::Duration;
use std::{io, panic};

use anyhow::Result;
use rustix::fs::{FileType, fstat};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::app::App;
use crate::config::{Config, LogFormat};
use daily::DailyFiles;
use queue::{Destination, Queue};

/// How long the last lines may delay the exit.
const PARTING_TIME: Duration = Duration::from_secs(2);

/// Dropping it writes out what is still queued.
pub(super) struct Logging {
    filter: reload::Handle<Targets, Registry>,
    queue: Arc<Queue>,
}

pub(super) fn start(config: &Config) -> Result<Logging> {
    let stderr = fstat(io::stderr()).map(|stat| FileType::from_raw_mode(stat.st_mode));
    let queue = Queue::start(match &config.log_dir {
        Some(directory) => Destination::Files(DailyFiles::open(directory)?),
        None if stderr == Ok(FileType::RegularFile) => Destination::StderrFile,
        None => Destination::Stderr,
    })?;
    let output =
        fmt::layer().with_writer(queue.clone()).with_target(false).log_internal_errors(false);
    let output = match config.log_format {
        LogFormat::Text => output.boxed(),
        LogFormat::Json => output.json().flatten_event(true).boxed(),
    };
    let (layer, filter) = reload::Layer::new(filter(config.log_level));
    tracing::subscriber::set_global_default(Registry::default().with(layer).with(output))?;
    // The usual hook would wait for stderr.
    panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
    Ok(Logging { filter, queue })
}

impl Logging {
    /// Keeps the level in step with the config, and lost lines in the metrics.
    pub(super) fn follow(&self, app: &App) {
        self.queue.count_losses_in(app.metrics.dropped_log_lines.clone());
        let (handle, mut config) = (self.filter.clone(), app.config.subscribe());
        tokio::spawn(async move {
            while config.changed().await.is_ok() {
                let _ = handle.reload(filter(config.borrow().log_level));
            }
        });
    }

    /// Lets go of a file that has been renamed or removed.
    pub(super) fn reopen(&self) {
        self.queue.wake();
    }
}

impl Drop for Logging {
    fn drop(&mut self) {
        self.queue.wait_until_written(PARTING_TIME);
    }
}

/// Libraries stay at warnings, because below that they log headers and frames.
fn filter(level: Level) -> Targets {
    Targets::new().with_target(env!("CARGO_CRATE_NAME"), level).with_default(level.min(Level::WARN))
}
