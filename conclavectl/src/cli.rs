//! The commands, and the flags that they share.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Parser, Subcommand};

use crate::commands::*;
use crate::context::Context;
use crate::failure;

const EXAMPLES: &str = "Examples:
  conclavectl status
  conclavectl token create --uses 5 --expires 7d
  conclavectl user suspend mallory
  conclavectl backup create conclave-backup.db";

/// Look after a Conclave server
#[derive(Parser)]
#[command(name = "conclavectl", version, after_help = format!("{EXAMPLES}\n\n{}", failure::HELP))]
pub(crate) struct Cli {
    #[command(flatten)]
    pub(crate) globals: Globals,
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Globals {
    /// The server's admin socket [default: as the config says]
    #[arg(
        long,
        global = true,
        value_name = "PATH",
        env = "CONCLAVE_SOCKET",
        hide_env_values = true
    )]
    pub(crate) socket: Option<PathBuf>,
    /// The server's config file [default: ./conclave.toml, then /etc/conclave/config.toml]
    #[arg(short, long, global = true, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Print one JSON document
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// Don't ask before something that can't be undone
    #[arg(short, long, global = true)]
    pub(crate) yes: bool,
}

/// Narrows a list.
#[derive(Args)]
pub(crate) struct Filter {
    /// Only those that contain TEXT, in any case
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    pub(crate) search: String,
    /// At most N rows
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    pub(crate) limit: u32,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Configure(configure::Command),
    #[command(flatten)]
    Watch(watch::Command),
    #[command(flatten)]
    Community(community::Command),
    #[command(flatten)]
    Storage(storage::Command),
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Configure(command) => command.run(context),
            Self::Watch(command) => command.run(context),
            Self::Community(command) => command.run(context),
            Self::Storage(command) => command.run(context),
        }
    }
}
