//! Looking after the data.

pub(super) mod backup;
pub(super) mod cleanup;
pub(super) mod compact;
pub(super) mod import;
pub(super) mod migrate;
pub(super) mod usage;

use anyhow::Result;

use crate::context::Context;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    #[command(subcommand)]
    Backup(backup::Command),
    Usage(usage::Command),
    Cleanup(cleanup::Command),
    Compact(compact::Command),
    #[command(subcommand)]
    Migrate(migrate::Command),
    Import(import::Command),
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Backup(command) => command.run(context),
            Self::Usage(command) => command.run(context),
            Self::Cleanup(command) => command.run(context),
            Self::Compact(command) => command.run(context),
            Self::Migrate(command) => command.run(context),
            Self::Import(command) => command.run(context),
        }
    }
}
