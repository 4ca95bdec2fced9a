//! What handlers take from a request's head.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use axum::extract::{self, FromRequestParts};
use axum::http::request::Parts;
use axum::http::{HeaderMap, header};
use serde::de::DeserializeOwned;

use super::throttle::Credential;
use crate::api::Api;
use crate::config::Config;
use crate::model::{Error, Result, Session, TokenHash};
use crate::net::Peer;

impl FromRequestParts<Arc<Api>> for Session {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self> {
        session_of(parts, api).await
    }
}

pub(super) async fn session_of(parts: &Parts, api: &Api) -> Result<Session> {
    let value = parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    match value.and_then(|value| value.split_once(' ')) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
            let session = api.store.authenticate(TokenHash::of(token.trim())).await;
            if let Err(Error::Unauthorized(_)) = session {
                api.throttle.log_refusal(ClientAddr::of(parts, api), Credential::Session);
            }
            session
        }
        _ => Err(Error::Unauthorized("an Authorization header with a bearer token is required")),
    }
}

/// As axum's extractor, but failing with our error body.
pub(in crate::api) struct Path<T>(pub(in crate::api) T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0))
            .map_err(|_| Error::invalid("the path has a malformed id or name"))
    }
}

/// As axum's extractor, but failing with our error body.
pub(in crate::api) struct Query<T>(pub(in crate::api) T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = extract::Query::try_from_uri(&parts.uri);
        query.map(|query| Self(query.0)).map_err(|rejection| Error::invalid(rejection.body_text()))
    }
}

/// The client's address, as far as trusted proxies vouch for it.
#[derive(Clone, Copy)]
pub(in crate::api) struct ClientAddr(pub(super) IpAddr);

impl ClientAddr {
    fn of(parts: &Parts, api: &Api) -> Self {
        let peer = parts.extensions.get().map_or(Ipv4Addr::LOCALHOST.into(), |&Peer(peer)| peer);
        Self(client(peer, &parts.headers, &api.config()))
    }
}

impl FromRequestParts<Arc<Api>> for ClientAddr {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self> {
        Ok(Self::of(parts, api))
    }
}

/// Follows `X-Forwarded-For` from its end for as long as a trusted proxy vouches for the next hop.
/// What lies before that, the client wrote itself.
fn client(peer: IpAddr, headers: &HeaderMap, config: &Config) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter();
    let hops = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    let mut hops = hops.filter(|hop| !hop.trim_ascii().is_empty()).rev();
    let mut client = peer;
    while config.is_trusted_proxy(client)
        && let Some(hop) = hops.next().and_then(parse_hop)
    {
        client = hop;
    }
    client
}

/// Proxies write an address with or without a port, brackets, a zone and quotes.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim().trim_matches('"');
    let host = match (hop.strip_prefix('['), hop.split_once(':')) {
        (Some(bracketed), _) => bracketed.split_once(']')?.0,
        (None, Some((ipv4, port))) if !port.contains(':') => ipv4,
        _ => hop,
    };
    host.split('%').next()?.parse().ok().map(|address: IpAddr| address.to_canonical())
}
