//! Exit codes.

use std::process::ExitCode;

use crate::client::Unreachable;
use crate::output;

pub(crate) const HELP: &str = "Exit status:
  0  Done
  1  The command failed, or was declined at its prompt
  2  Bad usage, or a missing --yes
  3  The server can't be reached";

/// Bad usage that the argument parser can't see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(pub(crate) &'static str);

pub(crate) fn report(error: anyhow::Error) -> ExitCode {
    output::note(&format!("error: {error:#}"));
    if error.is::<Usage>() {
        ExitCode::from(2)
    } else if error.is::<Unreachable>() {
        ExitCode::from(3)
    } else {
        ExitCode::FAILURE
    }
}
