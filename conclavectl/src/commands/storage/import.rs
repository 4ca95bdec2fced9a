use std::path::PathBuf;

use anyhow::Result;
use conclave_server::offline;

use super::backup::describe_replacement;
use crate::context::{Context, DatabaseFlag};
use crate::job::{self, Job};

/// Take over the database of an upstream Conclave 0.1.x server
///
/// Stop both servers first. The source is only read, and users keep their ids, passwords, sessions,
/// groups and messages. A database that already has users is never replaced.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl import upstream.db")]
pub(crate) struct Command {
    /// The upstream database, with its -wal file beside it if it has one
    path: PathBuf,
    #[command(flatten)]
    database: DatabaseFlag,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let config = context.stopped(self.database)?;
        let replaced = Job::new("Importing", job::ALL_OR_NOTHING)
            .run_locally(|| offline::import(&config, &self.path))?;
        context.show(&replaced, |replaced| describe_replacement(context, "Imported", replaced))
    }
}
