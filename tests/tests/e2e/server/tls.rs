use std::fs;

use conclave_tests::Site;
use conclave_tests::certs::Identity;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::symm::Cipher;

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
        let mut site = Site::new(Identity::SETTINGS);
        identity.install(&site);
        fs::write(site.path("key.pem"), key).unwrap();
        site.start();
        site.trusting(identity.root()).get("/healthz").await.is(200);
    }
}

#[test]
fn what_is_wrong_with_the_files_is_named() {
    let (site, identity) = (Site::new(Identity::SETTINGS), Identity::new(90));
    assert!(site.refusal().contains("cannot read tls_cert_path"));
    identity.install(&site);
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| fs::read(site.path(name)).unwrap());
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
        fs::write(site.path("cert.pem"), cert).unwrap();
        fs::write(site.path("key.pem"), key).unwrap();
        assert!(site.refusal().contains(cause), "{cause}");
        site.ctl("config check").exits(1, cause);
    }
}

#[tokio::test]
async fn a_reload_takes_a_renewed_certificate_and_refuses_a_bad_one() {
    let site = Site::spawn_tls("", 5);
    let mut events = site.user("ann").await.events().await;
    let expiry = || site.json("status")["certificate_expires_at"].as_u64().unwrap();
    let old_expiry = expiry();
    site.ctl("doctor").says("renew it");

    fs::write(site.path("key.pem"), "half written").unwrap();
    site.ctl("reload").exits(1, "nothing was reloaded");
    assert_eq!((events.take().await, expiry()), (vec![], old_expiry));

    let renewed = Identity::new(90);
    renewed.install(&site);
    site.ctl("reload").says("in 90 days");
    site.trusting(renewed.root()).get("/healthz").await.is(200);
    assert!(site.connect().await.is_err());
    site.json("user logout ann");
    assert_eq!(events.until_end().await, [], "the stream outlived both reloads");

    site.configure("");
    assert_eq!(
        site.json("reload")["needs_restart"],
        serde_json::json!(["tls_cert_path", "tls_key_path"])
    );
    site.trusting(renewed.root()).get("/healthz").await.is(200);
}
