//! Asking the operator. Questions go to stderr, so that stdout stays one document.

use std::io::{self, BufRead, IsTerminal, Read, Write};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use conclave_server::toolkit::text;

use crate::failure::Usage;
use crate::output;

pub(crate) const DECLINED: &str = "declined; nothing has changed";

pub(crate) fn confirm(consequences: &str) -> Result<()> {
    consequences.lines().for_each(output::note);
    if !io::stdin().is_terminal() {
        return Err(Usage("there is no terminal to ask on; add --yes to go ahead").into());
    }
    let answer = read_answer("Go ahead? [y/N] ")?.unwrap_or_default();
    ensure!(parse_yes_or_no(&answer) == Ok(true), DECLINED);
    Ok(())
}

pub(crate) fn parse_yes_or_no(typed: &str) -> Result<bool, String> {
    match &*typed.trim().to_lowercase() {
        "y" | "yes" => Ok(true),
        "n" | "no" => Ok(false),
        _ => Err("type y or n".into()),
    }
}

/// From the terminal, or else the first line of stdin. `None` if none is given.
pub(crate) fn new_password() -> Result<Option<String>> {
    if !io::stdin().is_terminal() {
        return first_line_of_stdin().context("cannot read a password from stdin");
    }
    let password = secret("New password (empty to generate one): ")?;
    if password.is_empty() {
        return Ok(None);
    }
    ensure!(password == secret("Again: ")?, "the two passwords differ; nothing has changed");
    Ok(Some(password))
}

fn first_line_of_stdin() -> Result<Option<String>> {
    let (mut stdin, mut bytes) = (io::stdin().lock(), Vec::new());
    stdin.read_until(b'\n', &mut bytes)?;
    // In UTF-16, that byte may be half of another character.
    if str::from_utf8(&bytes).is_err() || bytes.contains(&0) {
        stdin.take(1 << 16).read_to_end(&mut bytes)?;
    }
    let line = text::decode(&bytes).lines().next().map(str::to_owned);
    let is_garbled = line.as_ref().is_some_and(|line| line.contains(char::REPLACEMENT_CHARACTER));
    ensure!(!is_garbled, "it is in an unknown encoding; save it as UTF-8");
    Ok(line)
}

/// Reads from the terminal, without showing what is typed.
pub(crate) fn secret(question: &str) -> io::Result<String> {
    rpassword::prompt_password(output::printable(question))
}

/// Asks for what the flags haven't given. With `--yes` or no terminal, it takes the default.
pub(crate) struct Prompter {
    interactive: bool,
}

impl Prompter {
    pub(crate) fn new(yes: bool) -> Self {
        Self { interactive: !yes && io::stdin().is_terminal() }
    }

    pub(crate) fn ask<T>(
        &self,
        given: Option<T>,
        question: &str,
        default: Option<&str>,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        if given.is_some() || !self.interactive {
            return Ok(given.or_else(|| parse(default?).ok()));
        }
        let hint = default.map_or(String::new(), |text| format!(" [{}]", text.escape_debug()));
        loop {
            let line = read_answer(&format!("{question}{hint}: "))?;
            let line = line.context("no answer; nothing has changed")?;
            let answer = Some(line.trim()).filter(|typed| !typed.is_empty()).or(default);
            match answer.map(&parse) {
                Some(Ok(value)) => return Ok(Some(value)),
                Some(Err(problem)) => output::note(&format!("Not understood: {problem}.")),
                None => {}
            }
        }
    }

    pub(crate) fn choose<T: ValueEnum>(
        &self,
        given: Option<T>,
        question: &str,
        default: Option<T>,
    ) -> Result<Option<T>> {
        if given.is_none() && self.interactive {
            output::note(question);
            for choice in T::value_variants().iter().filter_map(T::to_possible_value) {
                let help = choice.get_help().map(ToString::to_string).unwrap_or_default();
                output::note(&format!("  {:<12}{help}", choice.get_name()));
            }
        }
        let default = default.and_then(|choice| choice.to_possible_value());
        self.ask(given, "Your choice", default.as_ref().map(|choice| choice.get_name()), |typed| {
            T::from_str(typed, true).map_err(|_| "type one of the words on the left".into())
        })
    }
}

/// `None` at the end of the input.
fn read_answer(question: &str) -> io::Result<Option<String>> {
    write!(io::stderr(), "{question}")?;
    io::stdin().lines().next().transpose()
}
