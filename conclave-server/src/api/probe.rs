//! The answers to `conclavectl doctor`, when it calls the public API with a ticket.
//!
//! It asks the real routes, since a proxy may have rules for each. No handler sees its requests.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header::USER_AGENT;
use axum::response::{IntoResponse, Response};
use conclave_proto::admin::ProbeEcho;
use conclave_proto::message;
use futures_util::{StreamExt, stream};

use super::{Api, events};
use crate::limits::{BODY_BYTES, BODY_TIME};
use crate::net::probes::Ticket;
use crate::net::protobuf::Proto;
use crate::net::{ClientAddr, FORWARDED_FOR, Peer};

const BETWEEN_EVENTS: Duration = Duration::from_millis(50);
/// Longer than `conclavectl` waits for the events, as the end would flush a proxy's buffer.
const STREAM_TIME: Duration = Duration::from_secs(30);

pub(super) async fn answer(api: Arc<Api>, request: Request, ticket: Ticket) -> Response {
    let (head, body) = request.into_parts();
    if head.uri.path().ends_with("/events") {
        return two_events(&api, &ticket.proof);
    }
    let body = api.clock.timeout(BODY_TIME, to_bytes(body, BODY_BYTES)).await;
    let (config, headers) = (api.config(), &head.headers);
    if let Some(&Peer(peer)) = head.extensions.get()
        && let Some(proxy) = ClientAddr::untrusted_forwarder(peer, headers, &config)
    {
        api.throttle.proxies.see_proxy(proxy, &config);
    }
    let is_proxied =
        config.public_url.as_ref().is_some_and(|url| url.is_https) && !config.uses_tls();
    let user_agent = headers.get(USER_AGENT).filter(|_| config.client_workarounds);
    Proto(message!(ProbeEcho {
        proof: ticket.proof,
        serial: ticket.uses,
        query: head.uri.query().unwrap_or_default().to_owned(),
        body_bytes: body.and_then(Result::ok).map_or(0, |bytes| bytes.len() as u64),
        user_agent: user_agent.map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned()),
        lacks_client_address: is_proxied && !headers.contains_key(FORWARDED_FOR),
    }))
    .into_response()
}

/// Two, as even a buffering proxy may pass on the first with the headers. The stream then breaks
/// off, so that no cache keeps it for a real client.
fn two_events(api: &Api, proof: &str) -> Response {
    let (clock, event) = (api.clock.clone(), format!("data: {proof}\n\n"));
    let script = [
        (Duration::ZERO, Ok(event.clone())),
        (BETWEEN_EVENTS, Ok(event)),
        (STREAM_TIME, Err(io::Error::from(io::ErrorKind::TimedOut))),
    ];
    let frames = stream::iter(script).then(move |(pause, frame)| {
        let clock = clock.clone();
        async move {
            clock.sleep(pause).await;
            frame
        }
    });
    (events::HEADERS, Body::from_stream(frames)).into_response()
}
