use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};
use conclave_server::config::{KEYS, Value};

const SOURCE: &str = concat!("conclave-server ", env!("CARGO_PKG_VERSION"));

const CONFIG_INTRODUCTION: &str = "The server reads the file given with --config, or else \
    ./conclave.toml, or else /etc/conclave/config.toml. It is TOML with no sections, and every key \
    is optional. An unknown key or a bad value stops the start. Relative paths start at the \
    server's working directory. A duration is a number and a unit: s, min, h, d, w, months (30 \
    days, also written m) or y (365 days).";

const ENVIRONMENT: &str = "A variable named CONCLAVE_ and a key in capitals, such as \
    CONCLAVE_LISTEN_PORT, overrides the file. Its value needs no quotes, and the items of a list \
    are separated by commas. With _FILE added to its name, it names a file that holds the value, \
    which suits a secret. A bad value stops the start. Any other CONCLAVE_ variable is ignored, \
    with a warning if its name is close to a key's.";

/// Write the man pages and shell completions of both programs, for packagers
#[derive(clap::Args)]
pub(crate) struct Command {
    /// Gets the folders man and completions
    directory: PathBuf,
    /// The date of the man pages, as YYYY-MM-DD
    #[arg(long, default_value = "")]
    date: String,
}

impl Command {
    pub(crate) fn run(self, cli: clap::Command) -> Result<()> {
        let [manuals, completions] = ["man", "completions"].map(|name| self.directory.join(name));
        fs::create_dir_all(&manuals)?;
        fs::create_dir_all(&completions)?;
        for mut program in [cli, conclave_server::process::Args::command()] {
            let name = program.get_name().to_owned();
            for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
                clap_complete::generate_to(shell, &mut program.clone(), &name, &completions)?;
            }
            program = program.disable_help_subcommand(true);
            program.build();
            self.write_manuals(&program, &manuals)?;
        }
        Ok(fs::write(manuals.join("conclave.toml.5"), self.config_manual().render())?)
    }

    /// One page for the command, and one for each below it.
    fn write_manuals(&self, command: &clap::Command, directory: &Path) -> Result<()> {
        Man::new(command.clone()).date(&self.date).source(SOURCE).generate_to(directory)?;
        let mut visible = command.get_subcommands().filter(|below| !below.is_hide_set());
        visible.try_for_each(|below| self.write_manuals(below, directory))
    }

    fn config_manual(&self) -> Roff {
        let mut page = Roff::new();
        page.control("TH", ["CONCLAVE.TOML", "5", &self.date, SOURCE]);
        page.control("SH", ["NAME"])
            .text([roman("conclave.toml - the config file of conclave-server")]);
        page.control("SH", ["DESCRIPTION"]).text([roman(CONFIG_INTRODUCTION)]);
        page.control("SH", ["KEYS"]);
        for key in KEYS {
            let default = match key.default_value() {
                Value::Unset => String::new(),
                value => format!(" = {value}"),
            };
            let effect =
                if key.reloadable { "A reload applies it." } else { "A change takes a restart." };
            page.control("TP", [])
                .text([bold(key.name), roman(default)])
                .text([roman(format!("{} {effect}", key.help))]);
        }
        page.control("SH", ["ENVIRONMENT"]).text([roman(ENVIRONMENT)]);
        page.control("SH", ["SEE ALSO"]).text([roman("conclave-server(1), conclavectl(1)")]);
        page
    }
}
