//! The account, the certificate and the schedule, in a private folder beside the database.

use std::io::{self, Write};
use std::path::PathBuf;
use std::{fmt, fs};

use anyhow::{Context, Result};
use instant_acme::AccountCredentials;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use tracing::warn;

use super::schedule::Schedule;
use crate::config::Config;
use crate::net::certificate::{Certificate, PemFile};
use crate::system::files::{self, Staged};

const ACCOUNT: &str = "account.json";
/// With its key, so that the two are replaced together.
const CERTIFICATE: &str = "certificate.pem";
const SCHEDULE: &str = "schedule.json";

/// Each authority has its own, so that a staging certificate is never taken for a real one.
#[derive(Clone, PartialEq)]
pub(super) struct Folder(PathBuf);

impl Folder {
    pub(super) fn of(config: &Config) -> Self {
        let authority = hex::encode(&Sha256::digest(&config.acme_directory.0)[..8]);
        Self(files::with_suffix(&config.database(), ".acme").join(authority))
    }

    /// Only the holder of the database's lock may call this.
    pub(super) fn prepare(&self) -> Result<()> {
        for name in [ACCOUNT, CERTIFICATE, SCHEDULE] {
            Staged::sweep(&self.0, name.as_ref());
        }
        files::create_directory(&self.0, 0o700)
    }

    pub(super) fn account(&self) -> Option<AccountCredentials> {
        self.read_json(ACCOUNT)
    }

    pub(super) fn schedule(&self) -> Schedule {
        self.read_json(SCHEDULE).unwrap_or_default()
    }

    pub(super) fn certificate(&self) -> Option<Certificate> {
        self.read(CERTIFICATE, |text| parse(CERTIFICATE.into(), text))
    }

    pub(super) async fn save_account(&self, credentials: &AccountCredentials) {
        self.write_json(ACCOUNT, credentials).await;
    }

    pub(super) async fn save_schedule(&self, schedule: &Schedule) {
        self.write_json(SCHEDULE, schedule).await;
    }

    pub(super) async fn save_certificate(&self, pem: &str) -> Result<()> {
        self.write(CERTIFICATE, pem.into()).await
    }

    /// All three can be had again, so one that is damaged is as good as missing.
    fn read<T>(&self, name: &str, parse: impl FnOnce(String) -> Result<T>) -> Option<T> {
        let path = self.0.join(name);
        let problem = match fs::read_to_string(&path).map(parse) {
            Ok(Ok(parsed)) => return Some(parsed),
            Err(error) if error.kind() == io::ErrorKind::NotFound => return None,
            Err(error) => error.to_string(),
            // A parser's error may quote a key.
            Ok(Err(_)) => "it is damaged".into(),
        };
        warn!("cannot use {}, and will replace it: {problem}", path.display());
        None
    }

    fn read_json<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        self.read(name, |text| Ok(serde_json::from_str(&text)?))
    }

    /// A full disk must not stop a renewal, so a failure is only logged.
    async fn write_json(&self, name: &'static str, value: &impl Serialize) {
        let bytes = serde_json::to_vec_pretty(value).expect("its keys are text");
        if let Err(error) = self.write(name, bytes).await {
            warn!("{error:#}");
        }
    }

    async fn write(&self, name: &'static str, bytes: Vec<u8>) -> Result<()> {
        let Self(folder) = self.clone();
        let write = move || -> Result<()> {
            files::create_directory(&folder, 0o700)?;
            let staged = Staged::new(&folder, name.as_ref())?;
            staged.file().write_all(&bytes)?;
            Ok(staged.replace(&folder.join(name))?)
        };
        let written = tokio::task::spawn_blocking(write).await?;
        written.with_context(|| format!("cannot write {name} in {self}"))
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

/// Reads a key and its chain from one text.
pub(super) fn parse(name: String, text: String) -> Result<Certificate> {
    let both = PemFile::new(name, &text);
    Certificate::from_pem(&both, &both)
}
