//! The TLS handshake: which certificate it shows, and which protocols it offers.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use super::certificate::{InUse, provider};

/// What an ACME authority asks for when it checks a name (RFC 8737).
pub(super) const CHALLENGE_PROTOCOL: &[u8] = b"acme-tls/1";

/// By server name, the certificates that answer the challenges under way.
pub(crate) type Challenges = Arc<Mutex<HashMap<String, Arc<CertifiedKey>>>>;

/// It looks the certificate up for each handshake, so a new one needs no new acceptor.
pub(crate) fn acceptor(certificate: InUse, challenges: Option<Challenges>) -> Result<TlsAcceptor> {
    let mut protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    protocols.extend(challenges.is_some().then(|| CHALLENGE_PROTOCOL.to_vec()));
    let mut server = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(Resolver { certificate, challenges }));
    server.alpn_protocols = protocols;
    Ok(Arc::new(server).into())
}

#[derive(Debug)]
struct Resolver {
    certificate: InUse,
    challenges: Option<Challenges>,
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        if hello.alpn().is_some_and(|offered| offered.eq([CHALLENGE_PROTOCOL])) {
            let name = hello.server_name()?.trim_end_matches('.');
            return self.challenges.as_ref()?.lock().get(name).cloned();
        }
        self.certificate.read().as_ref().map(|certificate| certificate.key.clone())
    }
}
