//! Whose request it is: the client's address, behind any proxies.

use std::net::{IpAddr, Ipv6Addr};

use hyper::HeaderMap;

use crate::config::Config;

/// The client's address, as far as trusted proxies vouch for it.
#[derive(Clone, Copy)]
pub(crate) struct ClientAddr(pub(super) IpAddr);

impl ClientAddr {
    /// Follows `X-Forwarded-For` from its end for as long as a trusted proxy vouches for the next hop.
    /// What lies before that, the client wrote itself.
    pub(crate) fn of(peer: IpAddr, headers: &HeaderMap, config: &Config) -> Self {
        let lines = headers.get_all("x-forwarded-for").iter();
        let hops = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
        let mut hops = hops.filter(|hop| !hop.trim_ascii().is_empty()).rev();
        let mut client = peer;
        while config.is_trusted_proxy(client)
            && let Some(hop) = hops.next().and_then(parse_hop)
        {
            client = hop;
        }
        Self(client)
    }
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

/// What counts as one client: an IPv4 address, or an IPv6 /64, which a subscriber gets whole.
pub(super) fn client_network(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}
