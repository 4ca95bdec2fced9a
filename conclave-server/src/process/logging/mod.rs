//! Where the log goes, and how much of it.

use std::io;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::sync::watch;
use tracing::Level;
use tracing_appender::rolling::{RollingFileAppender, Rotation};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::config::{Config, LogFormat};
use crate::system::files;

const KEPT_FILES: usize = 14;

pub(super) struct Logging(reload::Handle<Targets, Registry>);

pub(super) fn start(config: &Config) -> Result<Logging> {
    let writer = match &config.log_dir {
        Some(directory) => BoxMakeWriter::new(rotating_files(directory)?),
        None => BoxMakeWriter::new(io::stderr),
    };
    // Reporting a failed write would panic if stderr is what failed.
    let output = fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    let output = match config.log_format {
        LogFormat::Text => output.boxed(),
        LogFormat::Json => output.json().flatten_event(true).boxed(),
    };
    let (filter, handle) = reload::Layer::new(filter(config.log_level));
    tracing::subscriber::set_global_default(Registry::default().with(filter).with(output))?;
    Ok(Logging(handle))
}

impl Logging {
    /// Keeps the level in step with the config.
    pub(super) async fn follow(self, mut config: watch::Receiver<Arc<Config>>) {
        while config.changed().await.is_ok() {
            let _ = self.0.reload(filter(config.borrow().log_level));
        }
    }
}

/// Libraries stay at warnings, because below that they log headers and frames.
fn filter(level: Level) -> Targets {
    Targets::new().with_target(env!("CARGO_CRATE_NAME"), level).with_default(level.min(Level::WARN))
}

fn rotating_files(directory: &Path) -> Result<RollingFileAppender> {
    files::create_directory(directory, 0o700)?;
    RollingFileAppender::builder()
        .rotation(Rotation::DAILY)
        .filename_prefix("conclave-server")
        .filename_suffix("log")
        .max_log_files(KEPT_FILES)
        .build(directory)
        .with_context(|| {
            format!("cannot write to log_dir ({}); check its owner and mode", directory.display())
        })
}
