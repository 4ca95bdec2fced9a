//! What handlers take from a request's head.

use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::extract::{self, FromRequestParts};
use axum::http::header;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use crate::api::Api;
use crate::model::{Error, Result, Session, TokenHash};
use crate::net::throttle::Credential;
use crate::net::{ClientAddr, Peer};

impl FromRequestParts<Arc<Api>> for Session {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<Api>) -> Result<Self> {
        // The middleware has looked it up.
        parts.extensions.get().copied().ok_or(Error::NO_SESSION)
    }
}

pub(super) async fn session_of(parts: &Parts, api: &Api) -> Result<Session> {
    let value = parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    match value.and_then(|value| value.split_once(' ')) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
            let session = api.store.authenticate(TokenHash::of(token.trim())).await;
            if let Err(Error::Unauthorized(_)) = session {
                api.throttle.log_refusal(client_of(parts, api), Credential::Session);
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

fn client_of(parts: &Parts, api: &Api) -> ClientAddr {
    let peer = parts.extensions.get().map_or(Ipv4Addr::LOCALHOST.into(), |&Peer(peer)| peer);
    ClientAddr::of(peer, &parts.headers, &api.config())
}

impl FromRequestParts<Arc<Api>> for ClientAddr {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self> {
        Ok(client_of(parts, api))
    }
}
