#![no_main]

#[expect(dead_code)]
#[path = "../../conclave-server/src/net/address.rs"]
mod address;

use std::net::IpAddr;

use hyper::header::{HeaderMap, HeaderValue};

// These two stand in for the server's modules, of which `address` needs no more.
mod config {
    pub struct Config;

    impl Config {
        pub fn is_trusted_proxy(&self, address: std::net::IpAddr) -> bool {
            address.is_loopback()
        }
    }
}

mod proxy_watch {
    #[derive(Clone, Copy)]
    pub struct Suspect;

    impl Suspect {
        pub fn of<A, H, C>(_: A, _: A, _: H, _: C) -> Option<Self> {
            None
        }
    }
}

/// `None` if no header can have this value.
fn client_behind_loopback(forwarded: &[u8]) -> Option<IpAddr> {
    let mut headers = HeaderMap::new();
    headers.insert("x-forwarded-for", HeaderValue::from_bytes(forwarded).ok()?);
    Some(address::ClientAddr::of([127, 0, 0, 1].into(), &headers, &config::Config).ip)
}

libfuzzer_sys::fuzz_target!(|written_by_client: &[u8]| {
    if let Some(client) = client_behind_loopback(written_by_client) {
        assert_eq!(client, client.to_canonical());
        // Nothing that a client writes may outrank the address that the proxy adds.
        let forwarded = [written_by_client, b", 192.0.2.1"].concat();
        assert_eq!(client_behind_loopback(&forwarded), Some(IpAddr::from([192, 0, 2, 1])));
    }
});
