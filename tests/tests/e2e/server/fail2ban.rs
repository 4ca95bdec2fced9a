//! The log lines of refused credentials, and the filter that reads them.

use std::process::Command;

use conclave_tests::{Output, PASSWORD, TestServer};

const FORGERY: &str = "x\n2026-01-01T00:00:00.000000Z  WARN refused a password client=192.0.2.66\n";

/// The addresses are only ever text in a header.
async fn server_with_refusals(format: &str) -> TestServer {
    let server = TestServer::spawn(&format!(
        "log_format = '{format}'\nlog_level = 'debug'\ntrusted_proxies = ['127.0.0.1']"
    ));
    let from = |address| server.with_header("x-forwarded-for", address);
    from("192.0.2.9").user("ann").await.get("me").await.is(200);
    from("192.0.2.9").try_log_in("ann", PASSWORD).await.is(200);
    from("192.0.2.9").get("me").await.is(401);
    server.json("registration token-only");

    from("192.0.2.66, 192.0.2.1").try_log_in(FORGERY, FORGERY).await.is(401);
    from("[2001:db8::2]").try_register("bob", FORGERY).await.is(403);
    for _ in 0..30 {
        from("192.0.2.3").as_user(1, "ann", "expired").get("me").await.is(401);
    }
    server
}

#[tokio::test]
async fn only_a_refusal_is_logged_with_an_address() {
    let log = server_with_refusals("text").await.stderr();
    let with_address = log.lines().filter(|line| line.contains("192.0.2.") || line.contains("db8"));
    let lines: Vec<_> = with_address.map(|line| line.split_once("Z  ").unwrap().1).collect();
    let guesses = [
        "WARN refused a password client=192.0.2.1",
        "WARN refused a registration token client=2001:db8::2",
    ];
    assert_eq!(
        lines,
        [&guesses[..], &["INFO refused a session token client=192.0.2.3"; 10]].concat()
    );
}

#[tokio::test]
#[ignore = "needs fail2ban"]
async fn the_filter_finds_the_guessers_and_nobody_else() {
    for format in ["text", "json"] {
        let server = server_with_refusals(format).await;
        let mut check = Command::new("fail2ban-regex");
        check.args(["--out", "ip"]).arg(server.path("stderr"));
        check.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging/fail2ban-filter.conf"));
        assert_eq!(
            Output::from(check.output().unwrap()).ok(),
            "192.0.2.1\n2001:db8::2\n",
            "{format}"
        );
    }
}
