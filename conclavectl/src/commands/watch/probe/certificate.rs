//! The certificate that clients are shown, which the HTTP client doesn't give away.

use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use conclave_server::toolkit::{PublicUrl, Validity, tls_provider};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, RootCertStore};

use super::fault::Fault;
use crate::web::TransportError;

/// Fails unless the system's roots vouch for the certificate, under the URL's name.
pub(super) fn validity(url: &PublicUrl, timeout: Duration) -> Result<Validity, Fault> {
    let mut tls = client(url).map_err(Fault::Tls)?;
    let handshake = connect(url, timeout).and_then(|mut stream| tls.complete_io(&mut stream));
    handshake.map_err(|error| match error.downcast() {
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

fn client(url: &PublicUrl) -> Result<ClientConnection, rustls::Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = ClientConfig::builder_with_provider(tls_provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let name = ServerName::try_from(url.host.clone());
    ClientConnection::new(config.into(), name.map_err(|_| rustls::Error::UnsupportedNameType)?)
}

fn connect(url: &PublicUrl, timeout: Duration) -> io::Result<TcpStream> {
    let mut failure = io::ErrorKind::AddrNotAvailable.into();
    for address in (url.host.as_str(), url.port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(stream) => return stream.set_read_timeout(Some(timeout)).map(|()| stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
