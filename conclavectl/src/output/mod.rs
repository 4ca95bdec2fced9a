//! Everything that is printed. Users choose some of the text, so all of it passes through
//! [`printable`] on its way to a terminal.

pub(crate) mod human;
mod table;

use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

pub(crate) use table::{Column, Text, styled};

pub(crate) const SPINNER: &str = "{spinner} {msg} ({elapsed})";

pub(crate) fn write(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        // A reader that has seen enough, as `head` does, is no failure.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("the command is done, but its output can't be written"),
    }
}

/// One line on stderr.
pub(crate) fn note(line: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

pub(crate) fn warn(warnings: impl IntoIterator<Item = impl Display>) {
    warnings.into_iter().for_each(|warning| note(&format!("warning: {warning}")));
}

/// Shows `activity` and the time so far while `work` runs, if stderr is a terminal.
pub(crate) fn with_spinner<T>(activity: &'static str, work: impl FnOnce() -> T) -> T {
    let _spinner = progress(SPINNER).with_message(activity);
    work()
}

/// A bar for a transfer of `total` bytes.
pub(crate) fn transfer(activity: &'static str, total: u64) -> ProgressBar {
    let bar = progress("{msg} {wide_bar} {bytes} of {total_bytes}, {eta} left");
    bar.set_length(total);
    bar.with_message(activity)
}

/// Clears itself when dropped.
pub(crate) fn progress(template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    let bar = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(100));
    bar
}

pub(crate) fn print_json(value: &(impl Serialize + ?Sized)) -> Result<()> {
    let json = serde_json::to_string_pretty(value)? + "\n";
    // What serde_json leaves raw can only be inside a string, where an escape means the same.
    let escape = |c: char| format!("\\u{:04x}", u32::from(c));
    write(replace(&json, |c| c != '\n' && is_terminal_control(c), escape).as_bytes())
}

pub(crate) fn printable(text: &str) -> String {
    replace(text, is_terminal_control, |c| c.escape_default().to_string())
}

/// Control characters, line separators, and the marks that reorder text.
fn is_terminal_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{061c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn replace(text: &str, unwanted: impl Fn(char) -> bool, escape: impl Fn(char) -> String) -> String {
    text.chars().fold(String::with_capacity(text.len()), |mut safe, c| {
        if unwanted(c) {
            safe.push_str(&escape(c))
        } else {
            safe.push(c)
        }
        safe
    })
}
