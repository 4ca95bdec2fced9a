//! The metrics, as a real Prometheus reads them.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use conclave_tests::{Endpoint, Protocol, TIMEOUT, TestServer};
use serde_json::{Value, json};

use super::daemon::{Daemon, free_port};

#[tokio::test]
#[ignore = "needs prometheus"]
async fn prometheus_takes_every_series_and_knows_its_type() {
    let [metrics_port, port] = [free_port(), free_port()];
    let server = TestServer::spawn(&format!("metrics_listen = '127.0.0.1:{metrics_port}'"));
    server.user("ann").await;
    server.await_first_cleanup();
    let config = json!({ "scrape_configs": [{
        "job_name": "conclave",
        "scrape_interval": "2s",
        "static_configs": [{ "targets": [format!("127.0.0.1:{metrics_port}")] }],
    }]});
    fs::write(server.path("prometheus.yml"), config.to_string()).unwrap();
    let mut command = Command::new("prometheus");
    command
        .current_dir(server.path(""))
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=series"])
        .arg(format!("--web.listen-address=127.0.0.1:{port}"));
    let daemon = Daemon::start(&mut command, &[port]);
    let prometheus = Endpoint::new(([127, 0, 0, 1], port).into()).speaking(Protocol::Http1);
    let ask = async |path: &str| -> Value {
        let reply = prometheus.get(&format!("/api/v1/{path}")).await;
        serde_json::from_slice::<Value>(&reply.body).unwrap_or_default()["data"].take()
    };

    let started = Instant::now();
    while ask("query?query=conclave_users").await["result"][0]["value"][1] != "1" {
        assert!(started.elapsed() < TIMEOUT, "{}\n{}", ask("targets").await, daemon.output());
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
    let (names, page) = (ask("label/__name__/values").await, server.ctl("metrics").ok());
    for sample in page.lines().filter(|line| !line.starts_with('#')) {
        let name = sample.split(['{', ' ']).next().unwrap();
        assert!(names.as_array().unwrap().contains(&json!(name)), "{name}");
    }
    assert_eq!(ask("metadata").await["conclave_http_requests"][0]["type"], "counter");

    let scraped = Endpoint::new(([127, 0, 0, 1], metrics_port).into()).get("/metrics").await;
    let content_type = scraped.headers["content-type"].to_str().unwrap();
    assert!(content_type.starts_with("application/openmetrics-text"), "{content_type}");
}
