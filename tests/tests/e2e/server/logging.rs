use std::fs;

use conclave_tests::{PASSWORD, Site};
use serde_json::Value;

#[tokio::test]
async fn json_goes_to_a_dated_file_and_holds_no_secret_even_at_trace() {
    let mut site = Site::spawn(
        "log_dir = 'logs'\nlog_format = 'json'\nlog_level = 'trace'\nregistration_token = 'TELLTALE'",
    );
    let ann = site.user("ann").await;
    ann.send(ann.create_group("g").await, "TELLTALE").await;
    ann.get("users/TELLTALE?token=TELLTALE").await.is(404);
    site.try_log_in("TELLTALE", "TELLTALE").await.is(401);
    site.json("reload");
    site.stop();

    let name = site.list("logs").remove(0);
    assert!(name.starts_with("conclave-server.2") && name.ends_with(".log"), "{name}");
    let log = fs::read_to_string(site.path("logs").join(name)).unwrap();
    let entries: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        entries
            .iter()
            .any(|entry| entry["route"] == "/api/v1/users/{username}" && entry["status"] == 404)
    );
    for secret in ["TELLTALE", PASSWORD, &ann.token, "argon2"] {
        assert!(!log.contains(secret), "{secret} is in the log");
    }
}

#[tokio::test]
async fn the_level_follows_a_reload() {
    let site = Site::spawn("");
    site.get("me").await.is(401);
    assert!(!site.stderr().contains("request"));
    site.configure("log_level = 'debug'");
    site.json("reload");
    site.json("status");
    site.get("me").await.is(401);
    assert!(site.stderr().contains("DEBUG request"));
}
