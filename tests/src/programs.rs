//! Building the real binaries, and what they print.

use std::collections::HashMap;
use std::env;
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

/// The path of a program in `CONCLAVE_PROGRAMS`, or else of a freshly built one. Cargo doesn't build
/// another package's binaries for a test.
pub fn binary(name: &str) -> &'static Path {
    static BUILT: LazyLock<HashMap<String, PathBuf>> =
        LazyLock::new(|| prebuilt().unwrap_or_else(build));
    &BUILT[name]
}

fn prebuilt() -> Option<HashMap<String, PathBuf>> {
    let folder = PathBuf::from(env::var_os("CONCLAVE_PROGRAMS")?);
    Some(["conclave-server", "conclavectl"].map(|name| (name.into(), folder.join(name))).into())
}

fn build() -> HashMap<String, PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).args([
        "build",
        "--quiet",
        "--message-format=json",
    ]);
    // The tests reuse what `cargo test --workspace` has built; the benchmark wants what we ship.
    cargo.arg(if cfg!(debug_assertions) { "--workspace" } else { "--release" });
    // Build scripts watch these, and would take this package's for a change.
    for (name, _) in env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"]
            .iter()
            .any(|prefix| name.to_string_lossy().starts_with(prefix))
        {
            cargo.env_remove(name);
        }
    }
    let messages = Output::from(cargo.stderr(Stdio::inherit()).output().unwrap()).ok();
    let program = |line| {
        let message: Value = serde_json::from_str(line).ok()?;
        Some((
            message["target"]["name"].as_str()?.to_owned(),
            message["executable"].as_str()?.into(),
        ))
    };
    messages.lines().filter_map(program).collect()
}

/// A program that has finished.
#[derive(Debug)]
#[must_use = "check the exit code"]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<process::Output> for Output {
    fn from(output: process::Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self { code: output.status.code(), stdout, stderr }
    }
}

impl Output {
    /// Checks that it succeeded, and returns its stdout.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout
    }

    /// Checks that it succeeded and printed `words`.
    #[track_caller]
    pub fn says(&self, words: &str) {
        assert!(
            self.code == Some(0) && self.stdout.contains(words),
            "expected {words:?} from {self:#?}"
        );
    }

    /// Checks its exit code, and that its stderr has `words`.
    #[track_caller]
    pub fn exits(&self, code: i32, words: &str) {
        assert!(
            self.code == Some(code) && self.stderr.contains(words),
            "expected {code} and {words:?} from {self:#?}"
        );
    }
}
