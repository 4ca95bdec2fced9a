//! Large pages that go out through a proxy.
//!
//! A proxy's buffers hold megabytes, so that it took a page doesn't show that its client did. Under
//! delete-after-fetch such a page counts as fetched only once the member asks for what follows it.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderName, Version, header};

use crate::limits::UNCONFIRMED_PAGES;
use crate::model::{GroupId, Seq, UserId};
use crate::system::lru::Lru;

static PROXY_HEADERS: [HeaderName; 4] = [
    HeaderName::from_static("x-forwarded-for"),
    HeaderName::from_static("x-real-ip"),
    header::FORWARDED,
    header::VIA,
];

/// Whether a request shows signs of a proxy. It need not be a trusted one: a client that fakes
/// this only has its messages kept for longer.
#[derive(Clone, Copy)]
pub(in crate::api) struct Proxied(pub(in crate::api) bool);

impl<S: Sync> FromRequestParts<S> for Proxied {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        // An nginx that has been told nothing adds no header, and speaks HTTP/1.0.
        let is_named = || parts.headers.keys().any(|name| PROXY_HEADERS.contains(name));
        Ok(Self(parts.version == Version::HTTP_10 || is_named()))
    }
}

/// Where each member's unconfirmed page ends. Forgetting one only keeps its messages until the
/// member has fetched a later one.
#[derive(Default)]
pub(in crate::api) struct Unconfirmed(Lru<(UserId, GroupId), Seq, UNCONFIRMED_PAGES>);

impl Unconfirmed {
    pub(in crate::api) fn note(&self, user: UserId, group: GroupId, end: Seq) {
        self.0.lock().put((user, group), end);
    }

    /// The end of the page that a fetch from `start` confirms, if any.
    pub(in crate::api) fn confirm(&self, user: UserId, group: GroupId, start: Seq) -> Option<Seq> {
        let mut pages = self.0.lock();
        pages.peek(&(user, group)).filter(|end| **end <= start)?;
        pages.pop(&(user, group))
    }
}
