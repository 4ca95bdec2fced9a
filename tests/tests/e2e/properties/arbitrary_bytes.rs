//! Arbitrary bytes to every route and parser: never a panic, never a 500.

use std::fs;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use conclave_server::config::{self, Config, KEYS};
use conclave_server::{ROUTES, offline};
use conclave_tests::certs::Identity;
use conclave_tests::{PASSWORD, TestServer};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use prost::encoding;

use super::{fill_in, for_all, runtime};

fn bytes(most: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(any::<u8>(), 0..most)
}

fn number() -> impl Strategy<Value = i64> {
    prop_oneof![3 => -2..5i64, 1 => select(&[i64::MIN, i64::MAX, 1 << 32][..]), 1 => any::<i64>()]
}

/// Well-formed protobuf with arbitrary fields, which gets further than noise does.
fn message() -> impl Strategy<Value = Vec<u8>> {
    let blob = prop_oneof![
        bytes(40),
        "[a-z]{0,9}".prop_map(String::into_bytes),
        ".{0,70}".prop_map(String::into_bytes)
    ];
    vec((1..5u32, prop::option::of(number()), blob), 0..4).prop_map(|fields| {
        let mut encoded = Vec::new();
        for (tag, number, blob) in fields {
            match number {
                Some(number) => encoding::int64::encode(tag, &number, &mut encoded),
                None => encoding::bytes::encode(tag, &blob, &mut encoded),
            }
        }
        encoded
    })
}

/// Overwrites a few bytes of `original`, and may cut it short.
fn mangled(original: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    (vec(any::<(Index, u8)>(), 1..20), prop::option::weighted(0.2, any::<Index>())).prop_map(
        move |(changes, cut)| {
            let mut bytes = original.clone();
            changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
            bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(original.len())));
            bytes
        },
    )
}

#[test]
fn no_route_answers_noise_with_a_server_error() {
    let (server, runtime) = (TestServer::spawn("trusted_proxies = ['127.0.0.1']"), runtime());
    let [ann, bob] = runtime.block_on(server.users(["ann", "bob"]));
    let escaped = || {
        bytes(8)
            .prop_map(|bytes| bytes.iter().map(|byte| format!("%{byte:02x}")).collect::<String>())
    };
    for (index, (method, route)) in ROUTES.iter().enumerate() {
        let ann = runtime.block_on(ann.log_in("ann"));
        let group = runtime.block_on(ann.group_with(&format!("noise{index}"), &[&bob]));
        let value = || prop_oneof![number().prop_map(|number| number.to_string()), escaped()];
        let parameter = prop_oneof![3 => Just(group.to_string()), 1 => value()];
        let query = vec((select(&["after", "limit", "if_last_commit", "x"][..]), value()), 0..3);
        for_all(
            40,
            (parameter, query, prop_oneof![bytes(60), message()], "[0-9a-f:., \\[\\]]{0,30}"),
            |(parameter, query, body, hops)| {
                let query: String =
                    query.iter().map(|(name, value)| format!("{name}={value}&")).collect();
                let request = ann.with_header("x-forwarded-for", &hops).request(
                    method,
                    &format!("{}?{query}", fill_in(route, &parameter)),
                    body,
                );
                let status = runtime.block_on(async {
                    ann.connect().await.unwrap().send(request).await.unwrap().status()
                });
                assert!(!status.is_server_error(), "{method} {route}: {}", server.stderr());
            },
        );
    }
    runtime.block_on(server.try_log_in("bob", PASSWORD)).is(200);
    assert!(!server.stderr().contains("panicked"));
}

#[test]
fn noise_on_the_port_harms_nothing() {
    let server = TestServer::spawn("");
    let openings = [
        &b""[..],
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
        b"GET /api/v1/me HTTP/1.1\r\nauthorization: Bearer ",
    ];
    for_all(200, (select(openings.to_vec()), bytes(100)), |(opening, noise)| {
        let (mut stream, mut reply) = (TcpStream::connect(server.address()).unwrap(), Vec::new());
        let _ = stream.write_all(&[opening, &noise, b"\r\n\r\n"].concat());
        let _ = stream.shutdown(Shutdown::Write);
        let _ = stream.read_to_end(&mut reply);
        assert!(!reply.starts_with(b"HTTP/1.1 5"));
    });
    runtime().block_on(server.get("/healthz")).is(200);
    assert!(!server.stderr().contains("panicked"));
}

#[test]
fn any_config_file_loads_or_is_refused_with_its_line() {
    let server = TestServer::new("");
    let path = server.path("conclave.toml");
    let value = prop_oneof![
        number().prop_map(|number| number.to_string()),
        "\"[0-9a-z :./-]{0,24}\"",
        ".{0,12}"
    ];
    let line = (select(KEYS.iter().map(|key| key.name).collect::<Vec<_>>()), value)
        .prop_map(|(key, value)| format!("{key} = {value}\n"));
    let lines = vec(line, 0..3).prop_map(|lines| lines.concat().into_bytes());
    for_all(2000, prop_oneof![bytes(60), lines, mangled(fs::read(&path).unwrap())], |contents| {
        fs::write(&path, contents).unwrap();
        assert!(!config::socket_candidates(Some(&path)).unwrap().is_empty());
        match Config::load(Some(&path)) {
            Ok(loaded) => assert_eq!(loaded.config.values().len(), KEYS.len()),
            Err(error) => assert!(error.to_string().contains(", line "), "{error}"),
        }
    });
}

#[test]
fn a_duration_is_positive_or_refused() {
    for_all(2000, "([0-9]{1,21} ?(s|m|min|h|d|w|y|é)?){0,3}|.{0,9}", |text| {
        assert!(config::parse_duration(&text).map_or(true, |duration| !duration.is_zero()));
    });
}

#[test]
fn a_mangled_certificate_or_key_is_used_or_named() {
    let server = TestServer::new(Identity::SETTINGS);
    let config = Config::load(Some(&server.path("conclave.toml"))).unwrap().config;
    for name in ["cert.pem", "key.pem"] {
        Identity::new(90).install(&server);
        for_all(200, mangled(fs::read(server.path(name)).unwrap()), |contents| {
            fs::write(server.path(name), contents).unwrap();
            assert!(config.check().err().is_none_or(|error| error.to_string().contains(name)));
        });
    }
}

#[test]
fn a_mangled_backup_passes_or_is_refused_by_name() {
    let server = TestServer::new("");
    crate::data::write_old_database(&server, 1);
    for_all(200, mangled(fs::read(server.database()).unwrap()), |contents| {
        fs::write(server.path("suspect.db"), contents).unwrap();
        match offline::verify(&server.path("suspect.db")) {
            Ok(verified) => assert_eq!(verified.contents.users, 3),
            Err(error) => assert!(error.to_string().contains("suspect.db is not a usable backup")),
        }
    });
}
