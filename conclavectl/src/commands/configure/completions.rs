use anyhow::Result;
use clap_complete::Shell;

use crate::output;

/// Print a shell's completion script
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(conclavectl completions bash)")]
pub(crate) struct Command {
    /// The shell
    shell: Shell,
}

impl Command {
    pub(crate) fn run(self, mut cli: clap::Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut cli, env!("CARGO_BIN_NAME"), &mut script);
        output::write(&script)
    }
}
