//! One TCP connection: TLS if configured, then HTTP/2 or HTTP/1.1, whichever the client speaks.

use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::time::Duration;

use axum::Router;
use futures_util::TryFutureExt;
use hyper::Request;
use hyper::body::Incoming;
use hyper::header::{CACHE_CONTROL, HeaderValue};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hyper_util::server::conn::auto::Builder;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tower_service::Service;

use super::stream_executor::StreamExecutor;
use super::timeout_io::{TimeoutBody, TimeoutIo, Transport};
use super::tls::CHALLENGE_PROTOCOL;
use super::watchdog::{Waiting, Watchdog};
use super::{OverLimit, Peer};
use crate::limits::{HEADER_BYTES, HTTP2_STREAMS, TLS_HANDSHAKE_TIME};
use crate::system::clock::Clock;

/// How long a connection gets to say goodbye, or to be told that it is over a limit.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

const NO_STORE: HeaderValue = HeaderValue::from_static("no-store");

pub(super) struct Connection {
    pub(super) peer: IpAddr,
    pub(super) router: Router,
    pub(super) clock: Clock,
    pub(super) stopping: CancellationToken,
    pub(super) tls: Option<TlsAcceptor>,
    pub(super) over_limit: bool,
}

impl Connection {
    pub(super) async fn serve(&self, stream: TcpStream) {
        // Boxed, so that a plain connection doesn't carry the space for TLS.
        let served: Pin<Box<dyn Future<Output = ()> + Send>> = match &self.tls {
            Some(acceptor) => Box::pin(self.serve_tls(acceptor, stream)),
            None => Box::pin(self.serve_http(stream)),
        };
        if self.over_limit {
            self.clock.timeout(CLOSE_TIMEOUT, served).await;
        } else {
            served.await;
        }
    }

    async fn serve_tls(&self, acceptor: &TlsAcceptor, stream: TcpStream) {
        let handshake = self.clock.timeout(TLS_HANDSHAKE_TIME, acceptor.accept(stream));
        let stream = match Box::pin(self.stopping.run_until_cancelled(handshake)).await.flatten() {
            // An ACME challenge is complete after the handshake, and sends no request.
            Some(Ok(stream)) if stream.get_ref().1.alpn_protocol() == Some(CHALLENGE_PROTOCOL) => {
                return;
            }
            Some(Ok(stream)) => Box::new(stream),
            Some(Err(error)) => return tracing::debug!(%error, "a TLS handshake failed"),
            None => return,
        };
        self.serve_http(stream).await;
    }

    async fn serve_http(&self, stream: impl Transport) {
        let watchdog = Watchdog::new(self.clock.clone());
        let service = service_fn(|mut request: Request<Incoming>| {
            let version = request.version();
            let busy = watchdog.begin_request(version);
            request.extensions_mut().insert(Peer(self.peer));
            if self.over_limit {
                request.extensions_mut().insert(OverLimit);
            }
            self.router.clone().call(request).map_ok(move |mut response| {
                // A cache in a proxy would serve one user's reply to the next.
                response.headers_mut().entry(CACHE_CONTROL).or_insert(NO_STORE);
                response.map(|body| TimeoutBody::new(body, busy, version))
            })
        });
        let streams = StreamExecutor::default();
        let builder = builder(streams.clone());
        let mut connection = pin!(
            builder
                .serve_connection(TokioIo::new(TimeoutIo::new(stream, watchdog.clone())), service)
        );
        let served = pin!(async {
            let expiry = tokio::select! {
                biased;
                // An error here is the client's doing, and only ends its own connection.
                _ = &mut connection => return,
                expiry = watchdog.expired() => Some(expiry),
                () = self.stopping.cancelled() => None,
            };
            connection.as_mut().graceful_shutdown();
            match expiry {
                Some(Waiting::ForHeaders | Waiting::ToSend) => {}
                Some(Waiting::Idle) => drop(self.clock.timeout(CLOSE_TIMEOUT, connection).await),
                None => drop(connection.await),
            }
        });
        streams.drive(served).await;
    }
}

fn builder(streams: StreamExecutor) -> Builder<StreamExecutor> {
    let mut builder = Builder::new(streams);
    builder.http1().max_buf_size(2 * HEADER_BYTES);
    builder.http2().max_concurrent_streams(HTTP2_STREAMS).max_header_list_size(HEADER_BYTES as u32);
    builder
}
