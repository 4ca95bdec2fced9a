use std::fs;

use conclave_tests::certs::Identity;
use conclave_tests::{Endpoint, Protocol, TestServer};
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::symm::Cipher;
use openssl::x509::X509;

use crate::ctl::diagnosis;

#[tokio::test]
async fn a_chain_works_with_pkcs8_rsa_and_ec_keys() {
    let ec = Identity::new(90);
    let rsa = Identity::with_key(PKey::from_rsa(Rsa::generate(2048).unwrap()).unwrap(), 90);
    let as_saved_on_windows = format!(
        "\u{feff}{}",
        String::from_utf8(ec.key.private_key_to_pem_pkcs8().unwrap())
            .unwrap()
            .replace('\n', "\r\n")
    );
    for (identity, key) in [
        (&ec, as_saved_on_windows.into_bytes()),
        (&ec, ec.key.ec_key().unwrap().private_key_to_pem().unwrap()),
        (&rsa, rsa.key.private_key_to_pem_pkcs8().unwrap()),
        (&rsa, rsa.key.rsa().unwrap().private_key_to_pem().unwrap()),
    ] {
        let mut server = TestServer::new(Identity::SETTINGS);
        identity.install(&server);
        fs::write(server.path("key.pem"), key).unwrap();
        server.start();
        server.trusting(identity.root()).get("/healthz").await.is(200);
    }
}

#[test]
fn what_is_wrong_with_the_files_is_named() {
    let (server, identity) = (TestServer::new(Identity::SETTINGS), Identity::new(90));
    assert!(server.startup_error().contains("cannot read tls_cert_path"));
    identity.install(&server);
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| fs::read(server.path(name)).unwrap());
    let (cipher, junk) = (Cipher::aes_256_cbc(), b"junk".to_vec());
    for (cert, key, cause) in [
        (&key, &cert, "swapped"),
        (&cert, &Identity::new(90).key.private_key_to_pem_pkcs8().unwrap(), "does not match"),
        (
            &cert,
            &identity.key.private_key_to_pem_pkcs8_passphrase(cipher, b"secret").unwrap(),
            "is encrypted",
        ),
        (
            &cert,
            &identity
                .key
                .ec_key()
                .unwrap()
                .private_key_to_pem_passphrase(cipher, b"secret")
                .unwrap(),
            "is encrypted",
        ),
        (&junk, &key, "no readable PEM certificate"),
        (&cert, &junk, "no readable PEM private key"),
    ] {
        fs::write(server.path("cert.pem"), cert).unwrap();
        fs::write(server.path("key.pem"), key).unwrap();
        assert!(server.startup_error().contains(cause), "{cause}");
        server.ctl("config check").exits(1, cause);
    }
}

#[tokio::test]
async fn a_certificate_without_its_chain_gets_a_warning_unless_it_needs_none() {
    const SETUP: &str =
        "setup --domain localhost --tls files --cert cert.pem --key key.pem --dry-run --yes";
    let server = TestServer::spawn_tls("", 90);
    let keep_only_the_first = || {
        let chain = fs::read(server.path("cert.pem")).unwrap();
        let first = X509::from_pem(&chain).unwrap().to_pem().unwrap();
        fs::write(server.path("cert.pem"), first).unwrap();
        server.json("reload");
    };
    let warnings = || {
        let warns = |line| server.ctl(line).stderr.contains("fullchain.pem");
        [warns("config check"), warns(SETUP), diagnosis(&server, "certificate") == "warning"]
    };
    assert_eq!(warnings(), [false; 3]);

    keep_only_the_first();
    assert!(server.connect().await.is_err());
    assert_eq!(warnings(), [true; 3]);

    Identity::self_signed().install(&server);
    keep_only_the_first();
    assert_eq!(warnings(), [false; 3]);
}

#[tokio::test]
async fn a_reload_takes_a_renewed_certificate_and_refuses_a_bad_one() {
    let server = TestServer::spawn_tls("", 5);
    let mut events = server.user("ann").await.events().await;
    let expiry = || server.json("status")["certificate_expires_at"].as_u64().unwrap();
    let old_expiry = expiry();
    server.ctl("doctor").says("renew it");

    fs::write(server.path("key.pem"), "half written").unwrap();
    server.ctl("reload").exits(1, "nothing was reloaded");
    assert_eq!((events.take().await, expiry()), (vec![], old_expiry));

    let renewed = Identity::new(90);
    renewed.install(&server);
    server.ctl("reload").says("in 90 days");
    server.trusting(renewed.root()).get("/healthz").await.is(200);
    assert!(server.connect().await.is_err());
    server.json("user logout ann");
    assert_eq!(events.until_end().await, [], "the stream outlived both reloads");

    server.configure("");
    assert_eq!(
        server.json("reload")["needs_restart"],
        serde_json::json!(["tls_cert_path", "tls_key_path"])
    );
    server.trusting(renewed.root()).get("/healthz").await.is(200);
}

#[test]
fn a_short_lived_certificate_is_near_its_end_only_in_its_last_quarter() {
    let mut server = TestServer::new(Identity::SETTINGS);
    Identity::fresh(6).install(&server);
    server.start_in_process();
    for (days, level) in [(0, "ok"), (4, "ok"), (1, "warning")] {
        server.advance(days * crate::DAY);
        assert_eq!(diagnosis(&server, "certificate"), level);
    }
}

#[tokio::test]
async fn a_certificate_and_its_key_may_have_been_saved_in_any_way() {
    let mut server = TestServer::spawn_tls("", 90);
    for name in ["cert.pem", "key.pem"] {
        let text = fs::read_to_string(server.path(name)).unwrap().replace('\n', " ");
        let utf16 =
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        fs::write(server.path(name), utf16).unwrap();
    }
    server.restart();
    server.get("/healthz").await.is(200);
}

#[tokio::test]
async fn plain_http_is_told_to_use_tls_and_reaches_no_route() {
    let server = TestServer::spawn_tls("", 90);
    for protocol in [Protocol::Http1, Protocol::Http2] {
        let plain = Endpoint::new(server.address()).speaking(protocol);
        plain.get("/healthz").await.refused(400, "use https://");
    }
    server.get("/healthz").await.is(200);
}
