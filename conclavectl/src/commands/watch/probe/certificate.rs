//! The certificate that clients are shown.

use std::io;
use std::time::Duration;

use conclave_server::toolkit::{PublicUrl, Validity};
use rustls::RootCertStore;

use super::fault::Fault;
use crate::tls;
use crate::web::TransportError;

/// Fails unless the system's roots vouch for the certificate, under the URL's name.
pub(super) fn validity(url: &PublicUrl, timeout: Duration) -> Result<Validity, Fault> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let peer = (url.host.as_str(), url.port);
    let handshake = tls::handshake(peer, &url.host, timeout, |it| it.with_root_certificates(roots));
    let tls = handshake.map_err(|error| match error.downcast() {
        Ok(error) => Fault::Tls(error),
        Err(error)
            if matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock) =>
        {
            Fault::NoAnswer(TransportError::Stalled(timeout))
        }
        Err(error) => Fault::NoAnswer(TransportError::new(error.into(), timeout)),
    })?;
    let shown = tls.peer_certificates().and_then(|chain| Validity::of(chain.first()?));
    shown.ok_or(Fault::NoAnswer(TransportError::Stalled(timeout)))
}
