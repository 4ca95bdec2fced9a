//! Making a key, and reading the public keys that a push is encrypted to.
//! No error here quotes one, in case it is secret.

use std::io::Write;
use std::path::{self, PathBuf};

use age::secrecy::ExposeSecret;
use age::{Recipient, pq, ssh, x25519};
use anyhow::{Context as _, Result, ensure};
use conclave_server::toolkit::{Staged, text};
use serde_json::json;

use crate::context::Context;
use crate::output::Text;

const PUBLIC_KEYS: &str = "a public key starts with age1, ssh-ed25519 or ssh-rsa";

/// Make a key for pushed backups; do it on another machine than the server
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl backup keygen backup.key")]
pub(crate) struct Keygen {
    /// The new file for the secret key
    path: PathBuf,
}

impl Keygen {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        #[allow(deprecated, reason = "the age that Debian ships can't open a post-quantum key")]
        let (key, path) = (x25519::Identity::generate(), self.path.display().to_string());
        let public_key = key.to_public().to_string();
        let write = |path: PathBuf| {
            let (staged, secret) = (Staged::beside(&path)?, key.to_string());
            writeln!(staged.file(), "# public key: {public_key}\n{}", secret.expose_secret())?;
            staged.publish(&path)
        };
        path::absolute(&self.path).and_then(write).with_context(|| {
            format!("cannot write {path}; name a new file, in a folder that you may write to")
        })?;
        context.show(&json!({ "path": path, "public_key": public_key }), |_| {
            Text::from(format!("Wrote the secret key to {path}."))
                .line(
                    "Keep it in two places, away from the server. Nothing else opens the backups.",
                )
                .line(format!("Public key, for --encrypt-to: {public_key}"))
        })
    }
}

/// Each argument is a public key, or a file with one on each line.
pub(super) fn recipients(arguments: &[String]) -> Result<Vec<Box<dyn Recipient>>> {
    let mut recipients = Vec::new();
    for (number, argument) in (1..).zip(arguments) {
        let file = text::read(argument.as_ref()).ok();
        let text = file.as_deref().unwrap_or(argument);
        ensure!(
            !is_secret(text),
            "--encrypt-to was given a secret key; give the public key, and keep the secret one off this machine"
        );
        let (location, before) = (format!("--encrypt-to number {number}"), recipients.len());
        for line in text.lines().flat_map(keys_on) {
            recipients.push(recipient(line).with_context(|| match file {
                Some(_) => format!("{argument} has a line that is no usable key; {PUBLIC_KEYS}"),
                None => format!("{location} is no usable key or readable file; {PUBLIC_KEYS}"),
            })?);
        }
        ensure!(recipients.len() > before, "{location} holds no key; {PUBLIC_KEYS}");
    }
    Ok(recipients)
}

#[allow(deprecated, reason = "not post-quantum, but the keys that people have")]
fn recipient(key: &str) -> Option<Box<dyn Recipient>> {
    fn parse<R: Recipient + std::str::FromStr + 'static>(key: &str) -> Option<Box<dyn Recipient>> {
        Some(Box::new(key.parse::<R>().ok()?))
    }
    parse::<x25519::Recipient>(key)
        .or_else(|| parse::<pq::Recipient>(key))
        .or_else(|| parse::<ssh::Recipient>(key))
}

/// An SSH key fills its line. Keys of age may stand several to a line, or behind a label.
fn keys_on(line: &str) -> Vec<&str> {
    // A mail quotes a line with `>`.
    let line = text::unquote(line.trim_start_matches(['>', ' ']));
    if line.is_empty() || line.starts_with('#') {
        return Vec::new();
    }
    let words = line.split(|c| text::is_blank(c) || c == ',').map(text::unquote);
    let age_keys: Vec<_> = words.filter(|word| word.starts_with("age1")).collect();
    if age_keys.is_empty() || line.starts_with("ssh-") { vec![line] } else { age_keys }
}

pub(super) fn is_secret(text: &str) -> bool {
    text.contains("AGE-SECRET-KEY-") || text.contains("PRIVATE KEY")
}
