//! Getting and renewing the certificate from an ACME authority, by TLS-ALPN-01 on our own port.

mod authority;
mod folder;
mod order;
mod schedule;
mod trouble;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use tokio::sync::watch;
use tracing::{info, warn};

pub(crate) use authority::check_root;
pub(crate) use trouble::Trouble;

use super::certificate::{Certificate, InUse};
use super::tls::Challenges;
use crate::config::Config;
use crate::model::Timestamp;
use crate::system::clock::Clock;
use authority::Authority;
use folder::Folder;
use schedule::Schedule;
use trouble::Cause;

/// Timers stand still while a machine is suspended, and certificates don't.
const LOOK_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Acme {
    pub(crate) challenges: Challenges,
    certificate: InUse,
    report: Mutex<Report>,
    clock: Clock,
}

/// How things stand, for the operator.
#[derive(Clone)]
pub(crate) struct Report {
    pub(crate) next_attempt: Timestamp,
    pub(crate) trouble: Option<Trouble>,
}

/// What is known of one authority.
struct Dealings {
    folder: Folder,
    schedule: Schedule,
    /// The authority's latest, which after a change of authority isn't the one in use.
    certificate: Option<Certificate>,
    /// Its PEM, for as long as that can't be written.
    unsaved: Option<String>,
}

impl Acme {
    /// Puts the stored certificate in use, if there is one. It asks the authority nothing.
    pub(crate) fn open(config: &Config, certificate: InUse, clock: Clock) -> Result<Self> {
        check_root(config)?;
        Folder::of(config).prepare()?;
        let report = Report { next_attempt: clock.now(), trouble: None }.into();
        let acme = Self { challenges: Challenges::default(), certificate, report, clock };
        acme.publish(&acme.recall(config));
        Ok(acme)
    }

    pub(crate) fn report(&self) -> Report {
        self.report.lock().clone()
    }

    pub(crate) async fn keep_certificate(&self, mut configs: watch::Receiver<Arc<Config>>) {
        let mut config = configs.borrow_and_update().clone();
        let mut dealings = self.recall(&config);
        loop {
            dealings.save_certificate().await;
            let wait = self.publish(&dealings).since(self.clock.now());
            if wait.is_zero() {
                self.attempt(&mut dealings, &config).await;
            } else if self.clock.timeout(wait.min(LOOK_INTERVAL), configs.changed()).await.is_some()
            {
                config = configs.borrow_and_update().clone();
                if dealings.folder != Folder::of(&config) {
                    dealings = self.recall(&config);
                }
                // A reload is how the operator says that the cause is mended.
                dealings.schedule.follow(&config);
                dealings.schedule.skip_backoff();
            }
        }
    }

    fn recall(&self, config: &Config) -> Dealings {
        let folder = Folder::of(config);
        let (certificate, mut schedule) = (folder.certificate(), folder.schedule());
        schedule.follow(config);
        if certificate.is_some() {
            self.certificate.write().clone_from(&certificate);
        }
        Dealings { folder, schedule, certificate, unsaved: None }
    }

    /// Brings the report up to date, and returns when to ask the authority next.
    fn publish(&self, dealings: &Dealings) -> Timestamp {
        let Dealings { folder, schedule, certificate, unsaved } = dealings;
        let next_attempt = schedule.next_attempt(certificate.as_ref(), self.clock.now());
        let trouble = schedule.trouble().or_else(|| {
            unsaved.as_ref().map(|_| {
                Cause::Storage.because(format!("the new certificate can't be saved in {folder}"))
            })
        });
        *self.report.lock() = Report { next_attempt, trouble };
        next_attempt
    }

    async fn attempt(&self, dealings: &mut Dealings, config: &Config) {
        let domains = config.acme_names().join(",");
        info!(domains, directory = config.acme_directory.0, "asking for a certificate");
        // It counts as failed until it has succeeded, so that a crash loop backs off too.
        let interrupted = Cause::Interrupted.because("the server stopped during the last attempt");
        let mut if_interrupted = dealings.schedule.clone();
        if_interrupted.fail(interrupted, None, dealings.certificate.as_ref(), self.clock.now());
        dealings.folder.save_schedule(&if_interrupted).await;

        let mut asked_wait = None;
        let outcome = async {
            let authority = Authority::new(config, self.clock.clone())?;
            let pem = order::place(&authority, config, &dealings.folder, &self.challenges).await;
            asked_wait = authority.asked_wait();
            self.accept(dealings, pem?)
        };
        let outcome = outcome.await;
        self.challenges.lock().clear();

        let (schedule, now) = (&mut dealings.schedule, self.clock.now());
        match outcome {
            Ok(expires_at) => {
                schedule.succeed(expires_at, now);
                info!(domains, %expires_at, "got a certificate");
            }
            Err(trouble) => {
                schedule.fail(trouble.clone(), asked_wait, dealings.certificate.as_ref(), now);
                let next_attempt = schedule.next_attempt(dealings.certificate.as_ref(), now);
                warn!(%next_attempt, "cannot get a certificate: {trouble}");
            }
        }
        dealings.save_certificate().await;
        dealings.folder.save_schedule(&dealings.schedule).await;
    }

    /// Puts a new certificate in use, and returns its end.
    fn accept(&self, dealings: &mut Dealings, pem: String) -> Result<Timestamp, Trouble> {
        let certificate = folder::parse("the authority's reply".into(), pem.clone())
            .map_err(|error| Cause::Other.because(error))?;
        let expires_at = certificate.expires_at;
        // Clients have their own clocks, so it is used even if ours finds it expired.
        *self.certificate.write() = Some(certificate.clone());
        (dealings.certificate, dealings.unsaved) = (Some(certificate), Some(pem));
        if expires_at <= self.clock.now() {
            return Err(Cause::Clock.because(format!("the new certificate ended at {expires_at}")));
        }
        Ok(expires_at)
    }
}

impl Dealings {
    async fn save_certificate(&mut self) {
        let Some(pem) = &self.unsaved else { return };
        match self.folder.save_certificate(pem).await {
            Ok(()) => self.unsaved = None,
            Err(error) => warn!("the certificate is in use, but not saved yet: {error:#}"),
        }
    }
}
