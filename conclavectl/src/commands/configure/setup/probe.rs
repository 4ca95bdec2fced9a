//! Checking that the server answers, with a certificate that clients will accept.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use conclave_proto::admin::{Health, ReloadRequest, Status, StatusRequest};
use conclave_server::toolkit::{read_certificates, tls_provider};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_name;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, SignatureScheme};

use super::answers::{Answers, TlsKind};
use crate::context::Context;
use crate::output::human;
use crate::{interrupt, tls, web};

const PAUSE: Duration = Duration::from_millis(200);
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);

/// Returns the address at which the server answered.
pub(super) fn await_answer(
    context: &Context,
    config: &Path,
    answers: &Answers,
    timeout: Duration,
) -> Result<SocketAddr> {
    let started = Instant::now();
    // After an earlier failure, the server would wait a while before it asks the authority again.
    if context.call(StatusRequest {}).is_ok_and(|status| status.certificate_error.is_some()) {
        context.call(ReloadRequest {})?;
        thread::sleep(PAUSE);
    }
    loop {
        let outcome = match context.call(StatusRequest {}) {
            Ok(status) => {
                fail_if_permanent(&status, config, answers)?;
                ask_for_health(&status, &answers.domain)
            }
            Err(error) => Err(error),
        };
        let problem = match outcome {
            Ok(address) => return Ok(address),
            Err(problem) => problem,
        };
        ensure!(!interrupt::is_requested(), "interrupted");
        ensure!(
            started.elapsed() < timeout,
            "the server didn't answer within {}: {problem:#}",
            human::period(timeout.as_secs())
        );
        thread::sleep(PAUSE);
    }
}

/// Fails if the certificate in the file isn't for `domain`.
pub(super) fn check_name(file: &Path, domain: &str) -> Result<()> {
    let chain = read_certificates("--cert", file)?;
    has_name(&chain[0], &ServerName::try_from(domain)?).map_err(|error| {
        anyhow!("clients would refuse {} ({error}); check --domain and --cert", file.display())
    })
}

/// Fails for the problems that waiting won't solve.
fn fail_if_permanent(status: &Status, config: &Path, answers: &Answers) -> Result<()> {
    let theirs = status.config_path.as_ref().and_then(|path| Path::new(path).canonicalize().ok());
    if theirs != config.canonicalize().ok() {
        bail!(
            "the server that runs doesn't read {}; name its file with --config",
            config.display()
        );
    }
    if status.tls == (answers.tls.kind() == TlsKind::Proxy) {
        bail!(
            "the server ignores the file's TLS settings; unset the CONCLAVE_ variables that it has"
        );
    }
    if status.health() == Some(Health::Maintenance) {
        bail!("the server waits for its migrations; run `conclavectl migrate up` first");
    }
    match &status.certificate_error {
        Some(reason) if ask_for_health(status, &answers.domain).is_err() => {
            // The server's advice assumes that the new config stays.
            bail!(reason.replace("`conclavectl reload`", "`conclavectl setup` again"))
        }
        _ => Ok(()),
    }
}

fn ask_for_health(status: &Status, domain: &str) -> Result<SocketAddr> {
    ensure!(!status.tls || status.certificate_expires_at.is_some(), "it has no certificate yet");
    ensure!(
        status.certificate_expires_at.is_none_or(|end| end > human::now().seconds()),
        "its certificate has expired"
    );
    let address: SocketAddr = status.address.parse()?;
    let mut local = address;
    if local.ip().is_unspecified() {
        local.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let get_health = || -> Result<()> {
        if status.tls {
            check_served_name(local, domain)?;
        }
        let agent = web::local_client().timeout_global(Some(REPLY_TIMEOUT)).build().new_agent();
        let scheme = if status.tls { "https" } else { "http" };
        let reply = agent.get(format!("{scheme}://{local}/healthz")).call()?;
        ensure!(reply.status().is_success(), "the reply is {}", reply.status());
        Ok(())
    };
    get_health().with_context(|| format!("asking {local} for {domain}"))?;
    Ok(address)
}

/// Fails unless the certificate that the server shows is for `domain`.
fn check_served_name(server: SocketAddr, domain: &str) -> Result<()> {
    let verifier = NameOnlyVerifier(tls_provider().signature_verification_algorithms);
    tls::handshake(server, domain, REPLY_TIMEOUT, |builder| {
        builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier))
    })?;
    Ok(())
}

fn has_name(certificate: &CertificateDer<'_>, name: &ServerName<'_>) -> Result<(), rustls::Error> {
    verify_server_name(&certificate.try_into()?, name)
}

/// Checks a certificate's name but not its issuer, who may be known only to the clients. The peer
/// is on this machine, and is told nothing.
#[derive(Debug)]
struct NameOnlyVerifier(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for NameOnlyVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        has_name(certificate, name).map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
