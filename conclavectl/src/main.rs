//! The operator's command line for a Conclave server.

mod cli;
mod client;
mod commands;
mod context;
mod failure;
mod interrupt;
mod job;
mod output;
mod prompt;
mod web;

use std::process::ExitCode;

fn main() -> ExitCode {
    let cli::Cli { globals, command } = cli::Cli::read();
    command
        .run(&context::Context::new(globals))
        .map_or_else(failure::report, |()| ExitCode::SUCCESS)
}
