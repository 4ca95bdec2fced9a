//! Asking the operator. Questions go to stderr, so that stdout stays one document.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result, ensure};

use crate::failure::Usage;
use crate::output;

pub(crate) fn confirm(consequences: &str) -> Result<()> {
    consequences.lines().for_each(output::note);
    if !io::stdin().is_terminal() {
        return Err(Usage("there is no terminal to ask on; add --yes to go ahead").into());
    }
    write!(io::stderr(), "Go ahead? [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(
        ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()),
        "declined; nothing has changed"
    );
    Ok(())
}

/// From the terminal, or else the first line of stdin. `None` if none is given.
pub(crate) fn new_password() -> Result<Option<String>> {
    if !io::stdin().is_terminal() {
        let line =
            io::stdin().lines().next().transpose().context("cannot read a password from stdin")?;
        return Ok(line.map(|line| line.trim_start_matches('\u{feff}').to_owned()));
    }
    let password = rpassword::prompt_password("New password (empty to generate one): ")?;
    if password.is_empty() {
        return Ok(None);
    }
    ensure!(
        password == rpassword::prompt_password("Again: ")?,
        "the two passwords differ; nothing has changed"
    );
    Ok(Some(password))
}
