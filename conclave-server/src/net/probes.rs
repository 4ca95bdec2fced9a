//! The tickets with which `conclavectl doctor` tests the public URL, through any proxy. Only the
//! admin socket hands one out.

use std::time::Duration;

use hyper::HeaderMap;
use hyper::header::AUTHORIZATION;
use tokio::time::Instant;

use crate::model::{Result, TokenHash, random_hex};
use crate::system::clock::Clock;
use crate::system::lru::Lru;

/// Tells a ticket from a session token, which is all hex digits.
const PREFIX: &str = "probe-";
const LIFETIME: Duration = Duration::from_secs(120);

pub(crate) struct Probes {
    tickets: Lru<TokenHash, Ticket, 64>,
    clock: Clock,
}

#[derive(Clone)]
pub(crate) struct Ticket {
    /// Never part of a request, so only this server can answer with it.
    pub(crate) proof: String,
    pub(crate) uses: u32,
    expires_at: Instant,
}

impl Probes {
    pub(crate) fn new(clock: Clock) -> Self {
        Self { tickets: Lru::default(), clock }
    }

    /// Returns the bearer token, and its ticket.
    pub(crate) fn issue(&self) -> Result<(String, Ticket)> {
        let token = format!("{PREFIX}{}", random_hex::<16>()?);
        let expires_at = self.clock.instant() + LIFETIME;
        let ticket = Ticket { proof: random_hex::<16>()?, uses: 0, expires_at };
        self.tickets.lock().put(TokenHash::of(&token), ticket.clone());
        Ok((token, ticket))
    }

    pub(crate) fn redeem(&self, headers: &HeaderMap) -> Option<Ticket> {
        let token = headers.get(AUTHORIZATION)?.as_bytes().strip_prefix(b"Bearer ")?;
        if !token.starts_with(PREFIX.as_bytes()) {
            return None;
        }
        let mut tickets = self.tickets.lock();
        let ticket = tickets.get_mut(&TokenHash::of(str::from_utf8(token).ok()?))?;
        ticket.uses = ticket.uses.saturating_add(1);
        (self.clock.instant() < ticket.expires_at).then(|| ticket.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_ticket_that_was_issued_lately_counts() {
        let (clock, advance) = Clock::adjustable();
        let probes = Probes::new(clock);
        let uses = |token: &str| {
            let header = (AUTHORIZATION, format!("Bearer {token}").parse().unwrap());
            probes.redeem(&HeaderMap::from_iter([header])).map(|ticket| ticket.uses)
        };
        let (token, _) = probes.issue().unwrap();
        assert_eq!([uses(&token), uses(&token), uses("probe-00")], [Some(1), Some(2), None]);
        advance(LIFETIME);
        assert_eq!(uses(&token), None);
    }
}
