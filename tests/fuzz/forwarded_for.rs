#![no_main]

#[expect(dead_code)]
#[path = "../../conclave-server/src/net/address.rs"]
mod address;

use std::net::IpAddr;

use hyper::header::{HeaderMap, HeaderValue};

// This stands in for the server's module, of which `address` needs no more.
mod config {
    use std::net::IpAddr;

    #[derive(Default)]
    pub struct Config {
        pub trusted_proxies: Vec<IpAddr>,
    }

    impl Config {
        pub fn is_trusted_proxy(&self, address: IpAddr) -> bool {
            address.is_loopback()
        }

        pub fn uses_tls(&self) -> bool {
            false
        }
    }
}

/// `None` if no header can have this value.
fn client_behind_loopback(forwarded: &[u8]) -> Option<IpAddr> {
    let mut headers = HeaderMap::new();
    headers.insert("x-forwarded-for", HeaderValue::from_bytes(forwarded).ok()?);
    let config = config::Config::default();
    Some(address::ClientAddr::of([127, 0, 0, 1].into(), &headers, &config).ip)
}

libfuzzer_sys::fuzz_target!(|written_by_client: &[u8]| {
    if let Some(client) = client_behind_loopback(written_by_client) {
        assert_eq!(client, client.to_canonical());
        // Nothing that a client writes may outrank the address that the proxy adds.
        let forwarded = [written_by_client, b", 192.0.2.1"].concat();
        assert_eq!(client_behind_loopback(&forwarded), Some(IpAddr::from([192, 0, 2, 1])));
    }
});
