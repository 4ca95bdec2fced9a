//! Noticing a proxy whose clients all count as one, so that strangers can lock a user out.

use std::net::IpAddr;

use hyper::HeaderMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::address::{ClientAddr, FORWARDED_FOR, is_private};
use crate::config::Config;
use crate::model::{DAY, HOUR};
use crate::system::clock::Clock;

pub(crate) struct ProxyWatch {
    /// The latest only, as strangers can cause one.
    sighting: Mutex<Option<(Suspect, Instant)>>,
    logged_at: Mutex<Option<Instant>>,
    clock: Clock,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Suspect {
    /// It says whose requests it passes on, but isn't believed.
    Untrusted(IpAddr),
    /// It looks like a proxy that doesn't say. That is reported only once it is locked out.
    Silent(IpAddr),
}

impl Suspect {
    /// Anyone can send a proxy's headers, so they count only where a proxy is to be expected.
    pub(super) fn of(
        peer: IpAddr,
        client: IpAddr,
        headers: &HeaderMap,
        config: &Config,
    ) -> Option<Self> {
        let is_expected = is_private(peer) || !config.uses_tls();
        let is_plain_and_near = is_private(client) && !config.uses_tls();
        if is_expected && is_overlooked(peer, config) && headers.contains_key(FORWARDED_FOR) {
            Some(Self::Untrusted(peer))
        } else if config.is_trusted_proxy(client) || (client == peer && is_plain_and_near) {
            Some(Self::Silent(client))
        } else {
            None
        }
    }

    pub(crate) fn detail(self) -> String {
        match self {
            Self::Untrusted(address) => format!(
                "{address} passes on the requests of others but is not in trusted_proxies, so the \
                 limits on guessing can't tell its clients apart"
            ),
            Self::Silent(address) => format!(
                "wrong passwords have locked out {address}; if that is a proxy, they have locked \
                 out its other clients too"
            ),
        }
    }

    pub(crate) fn remedy(self) -> &'static str {
        match self {
            Self::Untrusted(_) => {
                "if that is your proxy, add it to trusted_proxies and run `conclavectl reload`"
            }
            Self::Silent(_) => "have a proxy send X-Forwarded-For, and list it in trusted_proxies",
        }
    }
}

impl ProxyWatch {
    pub(crate) fn new(clock: Clock) -> Self {
        Self { sighting: Mutex::default(), logged_at: Mutex::default(), clock }
    }

    pub(super) fn see_login(&self, client: ClientAddr, is_locked_out: bool) {
        match client.suspect {
            Some(Suspect::Silent(_)) if !is_locked_out => {}
            Some(suspect) => self.note(suspect),
            None => {}
        }
    }

    /// For an address that is certain to have passed on a request.
    pub(crate) fn see_proxy(&self, address: IpAddr, config: &Config) {
        if is_overlooked(address, config) {
            self.note(Suspect::Untrusted(address));
        }
    }

    pub(crate) fn suspect(&self, config: &Config) -> Option<Suspect> {
        let (suspect, seen_at) = (*self.sighting.lock())?;
        let age = self.clock.instant() - seen_at;
        let holds = match suspect {
            Suspect::Untrusted(address) => age < DAY && !config.is_trusted_proxy(address),
            Suspect::Silent(_) => age < HOUR,
        };
        holds.then_some(suspect)
    }

    fn note(&self, suspect: Suspect) {
        let now = self.clock.instant();
        *self.sighting.lock() = Some((suspect, now));
        let mut logged_at = self.logged_at.lock();
        if logged_at.is_none_or(|then| now - then >= HOUR) {
            *logged_at = Some(now);
            tracing::warn!("{}; {}", suspect.detail(), suspect.remedy());
        }
    }
}

/// Loopback with no trusted proxies at all is left to another of `doctor`'s warnings.
fn is_overlooked(proxy: IpAddr, config: &Config) -> bool {
    let is_reported = proxy.is_loopback() && config.trusted_proxies.is_empty();
    !is_reported && !config.is_trusted_proxy(proxy)
}
