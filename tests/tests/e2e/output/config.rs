//! What an operator is told about a mistake in the settings.

use std::fs;

use conclave_tests::{Output, TestServer};

use super::{assert_snapshot, describe};

/// Stands where a secret might, so no error may repeat it.
const SECRET: &str = "TELLTALE";

#[test]
fn a_mistake_in_the_file_stops_the_start_and_names_its_line_and_cause() {
    let (server, mut text) = (TestServer::new(""), String::new());
    for line in [
        &b"registration_enable = false"[..],
        b"mesage_retention = '7d'",
        b"colour = 'red'",
        b"[server]",
        b"registration_enabled = 'false'",
        b"message_retention = 30",
        b"message_retention = 30d",
        b"message_retention = '1h30m'",
        b"cleanup_interval = '-2'",
        b"token_ttl_seconds = -1",
        b"listen_port = 65536",
        b"listen_port = 0",
        b"tls_key_path = 'key.pem'",
        b"database_path = 'caf\xe9.db'",
        "log_level = “info”".as_bytes(),
        b"registration_token = 'TELLTALE!'",
        b"registration_token = \"TELLTALE",
        b"registration_token = ''",
    ] {
        let second =
            if line.ends_with(b"65536") { "log_level = 'info'" } else { "listen_port = 0" };
        let start = format!("listen_address = '127.0.0.1'\n{second}\n");
        fs::write(server.path("conclave.toml"), [start.as_bytes(), line].concat()).unwrap();
        let checked = server.ctl("config check");
        assert_eq!(server.startup_error(), checked.stderr);
        assert!(!checked.stderr.contains(SECRET));
        text += &format!("{}\n{}\n", String::from_utf8_lossy(line), describe(&server, &checked));
    }
    assert_snapshot("config", "file", &text);
}

#[test]
fn acme_settings_are_checked_before_any_authority_is_asked() {
    let (server, mut text) = (TestServer::new(""), String::new());
    for settings in [
        "acme_domains = ['example.org']",
        "acme_domains = ['example.org']\ntls_cert_path = 'c'\ntls_key_path = 'k'",
        "acme_domains = 'example.org'",
        "acme_domains = ['https://example.org']",
        "acme_domains = ['example.org:443']",
        "acme_domains = ['*.example.org']",
        "acme_domains = ['127.0.0.1']",
        "acme_domains = ['bücher.example.org']",
        "acme_contact = 'Ann <ann@example.org>'",
        "acme_directory = 'http://127.0.0.1:1/dir'",
    ] {
        if settings.starts_with("acme_directory") {
            server.configure(settings);
        } else {
            server.configure(&format!("{settings}\nacme_directory = 'https://127.0.0.1:1/dir'"));
        }
        text += &format!("{settings}\n{}\n", describe(&server, &server.ctl("config check")));
    }
    assert_snapshot("config", "acme", &text);
}

#[test]
fn a_bad_variable_stops_the_start_and_is_named() {
    let (server, mut text) = (TestServer::new(""), String::new());
    fs::write(server.path("two lines"), format!("{SECRET}\n{SECRET}\n")).unwrap();
    fs::write(server.path("large"), vec![b'x'; crate::MIB]).unwrap();
    for variables in [
        &[("CONCLAVE_REGISTRATION_ENABLED", "maybe")][..],
        &[("CONCLAVE_REGISTRATION_ENABLED", "")],
        &[("CONCLAVE_LISTEN_PORT", "65536")],
        &[("CONCLAVE_MESSAGE_RETENTION", "30")],
        &[("CONCLAVE_TRUSTED_PROXIES", "::1,proxy")],
        &[("CONCLAVE_TLS_KEY_PATH", "key.pem")],
        &[("CONCLAVE_REGISTRATION_TOKEN", "TELLTALE!")],
        &[("CONCLAVE_REGISTRATION_TOKEN_FILE", SECRET)],
        &[("CONCLAVE_REGISTRATION_TOKEN_FILE", "two lines")],
        &[("CONCLAVE_REGISTRATION_TOKEN_FILE", "large")],
        &[("CONCLAVE_REGISTRATION_TOKEN", SECRET), ("CONCLAVE_REGISTRATION_TOKEN_FILE", "large")],
    ] {
        let run = |program, arguments: &[&str]| -> Output {
            let mut command = server.command(program);
            command.args(arguments).envs(variables.iter().copied()).output().unwrap().into()
        };
        // First, because a server that took the value would never exit.
        let checked = run("conclavectl", &["config", "check"]);
        assert_eq!(checked.code, Some(1), "{variables:?}");
        run("conclave-server", &[]).exits(1, &checked.stderr);
        assert!(!checked.stderr.contains(SECRET));
        text.extend(variables.iter().map(|(name, value)| format!("{name}={value}\n")));
        text += &format!("{}\n", describe(&server, &checked));
    }
    assert_snapshot("config", "variables", &text);
}
