//! The type of `public_url`.

use std::fmt;
use std::str::FromStr;

use hyper::Uri;

use super::acme::parse_host;
use super::setting::Setting;
use super::value::Value;

const EXPECTED: &str = r#"expected the address that users type, such as "https://chat.example.org", in ASCII and with no password, ? or #"#;

/// Where clients connect. It is shown in one spelling, with no final slash.
#[derive(Debug, Clone, PartialEq)]
pub struct PublicUrl {
    pub is_https: bool,
    /// An IPv6 address has no brackets here.
    pub host: String,
    pub port: u16,
    path: String,
}

impl FromStr for PublicUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = text.is_ascii() && !text.contains(['@', '?', '#']);
        let uri = text.trim().parse::<Uri>().ok().filter(|_| is_plain).ok_or(EXPECTED)?;
        let is_https = match uri.scheme_str() {
            Some("https") => true,
            Some("http") => false,
            _ => return Err(EXPECTED),
        };
        let authority = uri.authority().ok_or(EXPECTED)?;
        // `Uri` takes a port that is out of range for none.
        let port = match authority.as_str().strip_prefix(authority.host()) {
            Some("") => default_port(is_https),
            _ => authority.port_u16().filter(|port| *port != 0).ok_or(EXPECTED)?,
        };
        let host = parse_host(authority.host()).map_err(|_| EXPECTED)?;
        Ok(Self { is_https, host, port, path: uri.path().trim_end_matches('/').to_owned() })
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { is_https, host, port, path } = self;
        f.write_str(if *is_https { "https://" } else { "http://" })?;
        if host.contains(':') { write!(f, "[{host}]") } else { f.write_str(host) }?;
        if *port != default_port(*is_https) {
            write!(f, ":{port}")?;
        }
        f.write_str(path)
    }
}

impl Setting for PublicUrl {
    fn parse(value: Value) -> Result<Self, String> {
        let Value::Text(text) = value else { return Err(EXPECTED.into()) };
        Ok(text.parse()?)
    }

    fn show(&self) -> Value {
        Value::text(self)
    }
}

fn default_port(is_https: bool) -> u16 {
    if is_https { 443 } else { 80 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_one_spelling() {
        for (written, shown) in [
            (" HTTPS://Chat.Example.org.:443/ ", "https://chat.example.org"),
            ("http://[2001:DB8::1]:8080/Chat//", "http://[2001:db8::1]:8080/Chat"),
            ("https://192.0.2.1:80", "https://192.0.2.1:80"),
        ] {
            assert_eq!(written.parse::<PublicUrl>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn what_a_client_could_not_use_is_refused() {
        let hosts = ["", "a:b@c.org", "c.org:70000", "c.org:0", "c.org/?a", "c.org/a b", "0.0.0.0"];
        let others = ["", "c.org", "c.org:443", "ftp://c.org", "https://bücher.org"];
        for text in
            hosts.map(|host| format!("https://{host}")).iter().map(String::as_str).chain(others)
        {
            assert!(text.parse::<PublicUrl>().is_err(), "{text}");
        }
    }
}
