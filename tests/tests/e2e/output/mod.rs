//! Snapshots of what the programs print, so that a change to any of it shows in a diff.
//!
//! After a change that you meant, run these tests with `INSTA_UPDATE=always`, and read the diff.

mod commands;
mod config;
mod help;
mod redact;

use conclave_tests::{Output, TestServer};

pub(crate) use commands::metric_names;
pub(crate) use help::{CommandHelp, all_commands};

/// Compares `text` with `snapshots/FOLDER/NAME.snap`.
#[track_caller]
fn assert_snapshot(folder: &str, name: &str, text: &str) {
    let mut settings = insta::Settings::new();
    settings.set_snapshot_path(format!("snapshots/{folder}"));
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    settings.bind(|| insta::assert_snapshot!(name, text));
}

/// A finished command's stdout, then its stderr with `! ` before each line, then any exit code
/// but 0.
fn describe(server: &TestServer, output: &Output) -> String {
    let stderr: String = output.stderr.lines().map(|line| format!("! {line}\n")).collect();
    let exit = match output.code.expect("a signal ended it") {
        0 => String::new(),
        code => format!("[exit {code}]\n"),
    };
    redact::redact(server, &format!("{}{stderr}{exit}", output.stdout))
}
