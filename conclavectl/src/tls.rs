//! A bare TLS handshake, to judge a peer's certificate, which the HTTP client doesn't give away.

use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use conclave_server::toolkit::tls_provider;
use rustls::client::WantsClientCert;
use rustls::{ClientConfig, ClientConnection, ConfigBuilder, WantsVerifier};

type Builder<State> = ConfigBuilder<ClientConfig, State>;

/// Asks `peer` for the certificate of `name`. `trust` says how to verify it. If TLS is what failed,
/// the error holds a `rustls::Error`.
pub(crate) fn handshake(
    peer: impl ToSocketAddrs,
    name: &str,
    timeout: Duration,
    trust: impl FnOnce(Builder<WantsVerifier>) -> Builder<WantsClientCert>,
) -> io::Result<ClientConnection> {
    let start = || {
        let builder = ClientConfig::builder_with_provider(tls_provider());
        let config = trust(builder.with_safe_default_protocol_versions()?).with_no_client_auth();
        let name = name.to_owned().try_into().map_err(|_| rustls::Error::UnsupportedNameType)?;
        ClientConnection::new(config.into(), name)
    };
    let mut tls = start().map_err(io::Error::other)?;
    tls.complete_io(&mut connect(peer, timeout)?)?;
    Ok(tls)
}

fn connect(peer: impl ToSocketAddrs, timeout: Duration) -> io::Result<TcpStream> {
    let mut failure = io::ErrorKind::AddrNotAvailable.into();
    for address in peer.to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(stream) => return stream.set_read_timeout(Some(timeout)).map(|()| stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
