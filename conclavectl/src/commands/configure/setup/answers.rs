//! What the operator wants, from the flags or else from questions.

use std::net::IpAddr;
use std::path::{self, PathBuf};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use conclave_server::toolkit::{RegistrationMode, parse_host};

use super::config_text::ConfigText;
use crate::failure::Usage;
use crate::prompt::{self, Prompter};

#[derive(clap::Args)]
pub(super) struct Flags {
    /// The name that clients connect to, such as chat.example.org, or else the public IP address
    #[arg(long, value_name = "NAME", value_parser = parse_domain)]
    domain: Option<String>,
    /// Where the certificate comes from
    #[arg(long, value_name = "KIND")]
    tls: Option<TlsKind>,
    /// Who may register [default: as now, and token-only on a new server]
    #[arg(long, value_name = "MODE")]
    registration: Option<RegistrationMode>,
    /// For auto: agree to the certificate authority's terms of service
    #[arg(long)]
    accept_terms: bool,
    /// For auto: an email address at which the authority can reach you
    #[arg(long, value_name = "EMAIL")]
    contact: Option<String>,
    /// For auto: the authority's ACME directory [default: as now, or Let's Encrypt]
    #[arg(long, value_name = "URL")]
    acme_directory: Option<String>,
    /// For auto: the root certificate by which to trust a private authority's directory
    #[arg(long, value_name = "FILE", value_parser = parse_file)]
    acme_root: Option<PathBuf>,
    /// For files: the certificate chain, in PEM
    #[arg(long, value_name = "FILE", value_parser = parse_file)]
    cert: Option<PathBuf>,
    /// For files: the private key, in PEM
    #[arg(long, value_name = "FILE", value_parser = parse_file)]
    key: Option<PathBuf>,
    /// For proxy: its address or network; repeat for several [default: as now, or this machine]
    #[arg(long, value_name = "ADDRESS")]
    proxy: Vec<String>,
    /// The address to listen on [default: as now, or every address, or 127.0.0.1 behind a proxy]
    #[arg(long, value_name = "ADDRESS")]
    listen_address: Option<IpAddr>,
    /// The port to listen on [default: as now, or 443, or 8080 behind a proxy]
    #[arg(long, value_name = "PORT")]
    port: Option<u16>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum TlsKind {
    /// The server gets and renews its own; port 443 must reach it
    Auto,
    /// You have a certificate and its key
    Files,
    /// A reverse proxy, such as Caddy or nginx, does the TLS
    Proxy,
}

pub(super) struct Answers {
    pub(super) domain: String,
    pub(super) tls: Tls,
    pub(super) registration: RegistrationMode,
    /// False if the operator only accepted the default, which is our guess at the current mode.
    pub(super) chose_registration: bool,
    pub(super) listen_address: Option<IpAddr>,
    pub(super) port: Option<u16>,
}

pub(super) enum Tls {
    Auto { contact: Option<String>, directory: Option<String>, root: Option<PathBuf> },
    Files { cert: PathBuf, key: PathBuf },
    Proxy { addresses: Vec<String> },
}

impl Flags {
    /// What the config says now is the default answer, so that a second run changes nothing.
    pub(super) fn complete(
        self,
        config: &ConfigText,
        overridden: Option<RegistrationMode>,
        yes: bool,
    ) -> Result<Answers> {
        let prompter = Prompter::new(yes);
        let public_host = config.public_url().map(|url| url.host);
        let domain = prompter.ask(
            self.domain.clone(),
            "The domain that clients will connect to, or this machine's public IP address if it has none",
            public_host.as_deref().or(config.list("acme_domains").first().copied()),
            parse_domain,
        )?;
        let domain = domain.ok_or(Usage("name the server's domain or IP address with --domain"))?;
        let kind = prompter.choose(
            self.tls,
            "Where does the certificate come from?",
            TlsKind::of(config),
        )?;
        let kind = kind.ok_or(Usage("choose the kind of TLS with --tls auto, files or proxy"))?;
        self.refuse_unused(kind)?;
        let tls = match kind {
            TlsKind::Auto => {
                let directory = self.acme_directory.as_deref().or(config.text("acme_directory"));
                let agreed_before = config.is_true("acme_accept_terms")
                    && directory == config.text("acme_directory");
                if !self.accept_terms && !agreed_before {
                    require_agreement(&prompter, directory.unwrap_or("Let's Encrypt"))?;
                }
                Tls::Auto {
                    contact: self.contact,
                    directory: self.acme_directory,
                    root: self.acme_root,
                }
            }
            TlsKind::Files => {
                let file = |given, question, key| -> Result<_> {
                    let path = prompter.ask(given, question, config.text(key), parse_file)?;
                    Ok(path.ok_or(Usage("name the two files with --cert and --key"))?)
                };
                Tls::Files {
                    cert: file(self.cert, "The file of the certificate chain", "tls_cert_path")?,
                    key: file(self.key, "The file of the private key", "tls_key_path")?,
                }
            }
            TlsKind::Proxy => Tls::Proxy { addresses: self.proxy },
        };
        // Offer open as the default only if the config says so in as many words.
        let is_open = config.is_true("registration_enabled");
        let now = overridden.unwrap_or(if is_open {
            RegistrationMode::Open
        } else {
            RegistrationMode::TokenOnly
        });
        let registration = prompter.choose(self.registration, "Who may register?", Some(now))?;
        Ok(Answers {
            domain,
            tls,
            registration: registration.unwrap_or(now),
            chose_registration: self.registration.is_some() || registration != Some(now),
            listen_address: self.listen_address,
            port: self.port,
        })
    }

    fn refuse_unused(&self, kind: TlsKind) -> Result<(), Usage> {
        let for_auto = self.accept_terms
            || self.contact.is_some()
            || self.acme_directory.is_some()
            || self.acme_root.is_some();
        if for_auto && kind != TlsKind::Auto {
            Err(Usage("--accept-terms, --contact and the --acme flags go with --tls auto"))
        } else if (self.cert.is_some() || self.key.is_some()) && kind != TlsKind::Files {
            Err(Usage("--cert and --key go with --tls files"))
        } else if !self.proxy.is_empty() && kind != TlsKind::Proxy {
            Err(Usage("--proxy goes with --tls proxy"))
        } else {
            Ok(())
        }
    }
}

impl Answers {
    /// The registration override that the server should have, if it has `now`. The config file
    /// can't express the modes approval and closed, so they need one.
    pub(super) fn registration_override(
        &self,
        now: Option<RegistrationMode>,
    ) -> Option<RegistrationMode> {
        if !self.chose_registration {
            return now;
        }
        let needs_one =
            matches!(self.registration, RegistrationMode::Approval | RegistrationMode::Closed);
        Some(self.registration).filter(|mode| needs_one || now == Some(*mode))
    }

    /// Where clients connect, if the server listens on `port`.
    pub(super) fn url(&self, port: u16) -> String {
        let domain = &self.domain;
        let host = if domain.contains(':') { &format!("[{domain}]") } else { domain };
        match (&self.tls, port) {
            (Tls::Proxy { .. }, _) | (_, 443) => format!("https://{host}"),
            _ => format!("https://{host}:{port}"),
        }
    }
}

impl TlsKind {
    /// `None` on a server that nobody has set up yet.
    pub(super) fn of(config: &ConfigText) -> Option<Self> {
        if !config.list("acme_domains").is_empty() {
            Some(Self::Auto)
        } else if config.text("tls_cert_path").is_some() {
            Some(Self::Files)
        } else {
            (!config.list("trusted_proxies").is_empty()).then_some(Self::Proxy)
        }
    }
}

impl Tls {
    pub(super) fn kind(&self) -> TlsKind {
        match self {
            Self::Auto { .. } => TlsKind::Auto,
            Self::Files { .. } => TlsKind::Files,
            Self::Proxy { .. } => TlsKind::Proxy,
        }
    }
}

fn require_agreement(prompter: &Prompter, authority: &str) -> Result<()> {
    let question = format!("Do you agree to the terms of service of {authority}? (y/n)");
    let agreed = prompter.ask(None, &question, None, prompt::parse_yes_or_no)?;
    let unasked = Usage("agree to the certificate authority's terms with --accept-terms");
    ensure!(agreed.ok_or(unasked)?, prompt::DECLINED);
    Ok(())
}

/// People paste the address from a browser.
fn parse_domain(typed: &str) -> Result<String, String> {
    let name = typed.trim().to_ascii_lowercase();
    parse_host(name.trim_start_matches("https://").trim_end_matches('/')).map_err(|_| {
        "expected a name in ASCII with no port, such as chat.example.org, or an IP address".into()
    })
}

/// The server has another working directory. Links stay, as certbot renews by moving them.
fn parse_file(typed: &str) -> Result<PathBuf, String> {
    let path = path::absolute(typed).and_then(|path| path.metadata().map(|_| path));
    path.map_err(|error| format!("cannot find that file: {error}"))
}
