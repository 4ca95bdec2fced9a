//! The commands, and the flags that they share.

use anyhow::Result;
use clap::builder::styling::Styles;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::commands::*;
use crate::context::Context;
use crate::{environment, failure};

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
    pub(crate) context: Context,
    #[command(subcommand)]
    pub(crate) command: Command,
}

/// A heading in the help, and what adds the commands under it.
type HelpSection = (&'static str, fn(clap::Command) -> clap::Command);

const HELP_SECTIONS: [HelpSection; 4] = [
    ("Commands:", watch::Command::augment_subcommands),
    ("Commands for users and groups:", community::Command::augment_subcommands),
    ("Commands for the data:", storage::Command::augment_subcommands),
    ("Commands for setting up:", configure::Command::augment_subcommands),
];

impl Cli {
    /// Reads the command line, or exits with help or a complaint.
    pub(crate) fn read() -> Result<Self> {
        let mut command = Self::command().help_template(help_template());
        let parsed = Self::from_arg_matches(&environment::get_matches(&command)?);
        Ok(parsed.unwrap_or_else(|error| error.format(&mut command).exit()))
    }
}

/// clap puts all commands under one heading, so each task's are rendered as a list of their own.
fn help_template() -> String {
    let style = *Styles::default().get_header();
    let lists = HELP_SECTIONS.map(|(heading, add_commands)| {
        let mut list = add_commands(clap::Command::new("task"))
            .disable_help_subcommand(true)
            .help_template("{subcommands}");
        format!("{style}{heading}{style:#}\n{}\n", list.render_help().ansi())
    });
    format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{}{style}Options:{style:#}\n{{options}}{{after-help}}",
        lists.concat()
    )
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
            Self::Configure(command) => command.run(context, Cli::command),
            Self::Watch(command) => command.run(context),
            Self::Community(command) => command.run(context),
            Self::Storage(command) => command.run(context),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_in_a_section_of_the_help() {
        let names = |command: clap::Command| {
            let names = command.get_subcommands().map(|below| below.get_name().to_owned());
            names.collect::<std::collections::BTreeSet<_>>()
        };
        let in_sections =
            HELP_SECTIONS.iter().fold(clap::Command::new("all"), |all, (_, add)| add(all));
        assert_eq!(names(in_sections), names(Cli::command()));
        Cli::command().debug_assert();
    }
}
