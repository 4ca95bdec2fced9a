//! Backups that are encrypted and stored elsewhere.

mod faults;
mod folder;
mod s3;

use std::fs;
use std::process::{Command, Stdio};

use conclave_tests::{Ran, Site};

/// Writes `NAME.key` into the site, and returns its public key.
fn new_key(site: &Site, name: &str) -> String {
    site.json(&format!("backup keygen {name}.key"))["public_key"].as_str().unwrap().to_owned()
}

/// `conclavectl`, unpacking in the site's folder `tmp`.
fn ctl(site: &Site, line: &str) -> Command {
    fs::create_dir_all(site.path("tmp")).unwrap();
    let mut command = site.command("conclavectl");
    command.args(line.split(' ')).env("TMPDIR", site.path("tmp"));
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn run(command: &mut Command) -> Ran {
    command.output().unwrap().into()
}

/// A running server with one user, and about this many MiB of messages.
async fn site_of(mebibytes: usize) -> Site {
    let site = Site::spawn("");
    let group = site.user("ann").await.create_group("g").await;
    site.fill(&[group], 2 * mebibytes, 1 << 19, 0);
    site
}
