//! Automatic certificates. Every test names an authority of its own on loopback.

mod pebble;
mod refusals;

use std::thread;
use std::time::Duration;

use conclave_tests::{TestServer, wait_for};
use serde_json::Value;

/// The doctor's finding on the certificate, as `level: detail => remedy`.
fn finding(server: &TestServer) -> String {
    let findings: Value = serde_json::from_str(&server.ctl("--json doctor").stdout).unwrap();
    let findings = findings.get("findings").unwrap_or(&findings).as_array().unwrap();
    let found = findings.iter().find(|finding| finding["check"] == "certificate").unwrap();
    let [level, detail, remedy] =
        ["level", "detail", "remedy"].map(|key| found[key].as_str().unwrap_or(""));
    format!("{level}: {detail} => {remedy}")
}

#[track_caller]
fn await_finding(server: &TestServer, words: &str) -> String {
    let mut last = String::new();
    wait_for(words, || {
        thread::sleep(Duration::from_millis(100));
        let found = finding(server);
        if found != last {
            println!("{found}");
            last.clone_from(&found);
        }
        found.contains(words).then_some(found)
    })
}

fn attempts(server: &TestServer) -> usize {
    server.stderr().matches("asking for a certificate").count()
}
