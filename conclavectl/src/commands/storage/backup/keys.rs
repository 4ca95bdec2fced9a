//! The keys that lock and open a pushed backup. No error here quotes one, in case it is secret.

use std::fs;
use std::io::{BufReader, Write};
use std::iter;
use std::path::{self, Path, PathBuf};

use age::armor::ArmoredReader;
use age::secrecy::{ExposeSecret, SecretString};
use age::{Decryptor, Identity, IdentityFile, Recipient, pq, scrypt, ssh, x25519};
use anyhow::{Context as _, Result, anyhow, bail, ensure};
use conclave_server::toolkit::Staged;

use crate::context::Context;
use crate::output::Text;
use crate::prompt;

const PUBLIC_KEYS: &str = "a public key starts with age1, ssh-ed25519 or ssh-rsa";

/// Make a key for pushed backups; do it on another machine than the server
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl backup keygen backup.key")]
pub(crate) struct Keygen {
    /// The new file for the secret key
    path: PathBuf,
}

#[derive(serde::Serialize)]
struct Generated {
    path: String,
    public_key: String,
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
        context.output.show(&Generated { path, public_key }, |Generated { path, public_key }| {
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
        let file = fs::read_to_string(argument).ok();
        let text = file.as_deref().unwrap_or(argument);
        ensure!(
            !is_secret(text),
            "--encrypt-to was given a secret key; give the public key, and keep the secret one off this machine"
        );
        let (location, before) = (format!("--encrypt-to number {number}"), recipients.len());
        for line in text.lines().map(str::trim).filter(|line| !is_comment(line)) {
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

fn is_comment(line: &str) -> bool {
    line.is_empty() || line.starts_with('#')
}

fn is_secret(text: &str) -> bool {
    text.contains("AGE-SECRET-KEY-") || text.contains("PRIVATE KEY")
}

/// The secret keys in `files`. A passphrase is asked for now, before any progress is drawn.
pub(super) fn identities(files: &[PathBuf]) -> Result<Vec<Box<dyn Identity>>> {
    let mut identities = Vec::new();
    for path in files {
        ensure!(
            !is_secret(&path.to_string_lossy()),
            "--identity takes a key's file, not the key, which other users could see in the process list"
        );
        let found = identities_in(path);
        identities.extend(found.with_context(|| format!("cannot use the key {}", path.display()))?);
    }
    Ok(identities)
}

fn identities_in(path: &Path) -> Result<Vec<Box<dyn Identity>>> {
    const WRONG_PASSPHRASE: &str = "the passphrase is wrong; try again";
    let contents = fs::read(path).map_err(|error| anyhow!("{error}; check the path"))?;
    if let Ok(key) = ssh::Identity::from_buffer(&contents[..], None) {
        let key = match key {
            ssh::Identity::Unencrypted(key) => key,
            ssh::Identity::Encrypted(key) => {
                key.decrypt(passphrase(path)?).ok().context(WRONG_PASSPHRASE)?
            }
            ssh::Identity::Unsupported(_) => {
                bail!(
                    "age can't use this kind of SSH key; it takes ed25519 and RSA in OpenSSH's format"
                )
            }
        };
        return Ok(vec![Box::new(ssh::Identity::from(key))]);
    }
    let file = match Decryptor::new(ArmoredReader::new(&contents[..])) {
        Ok(locked) if locked.is_scrypt() => {
            let key = scrypt::Identity::new(passphrase(path)?);
            let unlocked = locked.decrypt(iter::once(&key as _)).ok().context(WRONG_PASSPHRASE)?;
            IdentityFile::from_buffer(BufReader::new(unlocked))
        }
        _ => IdentityFile::from_buffer(&contents[..]),
    };
    let file = file.ok().and_then(|file| file.into_identities().ok()).unwrap_or_default();
    ensure!(
        !file.is_empty(),
        "it holds no secret key; name the file that `conclavectl backup keygen`, age-keygen or ssh-keygen wrote, not the public key"
    );
    Ok(file.into_iter().map(|key| key as Box<dyn Identity>).collect())
}

fn passphrase(path: &Path) -> Result<SecretString> {
    let typed = prompt::secret(&format!("Passphrase for {}: ", path.display())).ok();
    Ok(typed.context("it has a passphrase; run this on a terminal, to be asked for it")?.into())
}
