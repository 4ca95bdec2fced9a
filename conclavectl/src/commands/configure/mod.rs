//! Setting a server up.

pub(super) mod completions;
pub(super) mod config;
pub(super) mod generate;
pub(super) mod health;
pub(super) mod reload;
pub(super) mod setup;

use anyhow::Result;

use crate::context::Context;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Setup(Box<setup::Command>),
    #[command(subcommand)]
    Config(config::Command),
    Reload(reload::Command),
    Health(health::Command),
    Completions(completions::Command),
    #[command(hide = true)]
    Generate(generate::Command),
}

impl Command {
    /// `cli` builds the whole command line, for the commands that describe it.
    pub(crate) fn run(self, context: &Context, cli: fn() -> clap::Command) -> Result<()> {
        match self {
            Self::Setup(command) => command.run(context),
            Self::Health(command) => command.run(context),
            Self::Config(command) => command.run(context),
            Self::Reload(command) => command.run(context),
            Self::Completions(command) => command.run(cli()),
            Self::Generate(command) => command.run(cli()),
        }
    }
}
