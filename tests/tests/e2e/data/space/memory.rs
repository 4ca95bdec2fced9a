//! The offline commands, with far less memory than their database is large.

use std::process::Command;

use conclave_tests::{Output, TestServer, binary};
use rusqlite::Connection;

use crate::data::{run_fixture, write_old_database};

const ROWS: &str = "WITH RECURSIVE n(i) AS (SELECT 100 UNION ALL SELECT i + 1 FROM n LIMIT ?1)";

/// Runs a command whose heap and thread stacks may take `kib`.
fn run_within(server: &TestServer, kib: usize, line: &str) -> Output {
    let mut command = Command::new("sh");
    command.current_dir(server.path("")).env_clear();
    command
        .args(["-c", &format!(r#"ulimit -d {kib} && exec "$@""#), "sh"])
        .arg(binary("conclavectl"));
    command.args(line.split(' ')).arg("--yes").output().unwrap().into()
}

/// Leaves `upstream.db`, with `count` more messages and key packages of `bytes` each.
fn write_upstream(server: &TestServer, count: usize, bytes: usize) {
    let upstream = Connection::open(server.path("upstream.db")).unwrap();
    run_fixture(&upstream, include_str!("../fixtures/upstream.sql"));
    for insert in [
        "INSERT INTO messages SELECT i, 1, 1, zeroblob(?2), i, 2000 FROM n",
        "INSERT INTO key_packages SELECT i, 3, zeroblob(?2), 0, 1000 FROM n",
    ] {
        upstream.execute(&format!("{ROWS} {insert}"), [count, bytes]).unwrap();
    }
}

const COMMANDS: [&str; 6] = [
    "migrate up --dry-run",
    "migrate up",
    "compact",
    "backup verify data/conclave.db",
    "backup restore data/conclave.db",
    "migrate status",
];

#[test]
fn none_holds_a_table() {
    const LIMIT_KIB: usize = 32 * 1024;
    let (new, old) = (TestServer::new(""), TestServer::new(""));
    write_upstream(&new, 2500, 16_000);
    run_within(&new, LIMIT_KIB, "import upstream.db").says("2504 messages");

    write_old_database(&old, 1);
    for insert in [
        "INSERT INTO messages (group_id, seq, sender_id, kind, created_at, body) SELECT 1, i, 1, i % 2, 0, zeroblob(16000) FROM n",
        "INSERT INTO key_packages (user_id, last_resort, data) SELECT 1, 0, zeroblob(16000) FROM n",
        "INSERT INTO welcomes (group_id, user_id, data) SELECT 1, 2, zeroblob(16000) FROM n",
    ] {
        old.sql().execute(&format!("{ROWS} {insert}"), [2500]).unwrap();
    }
    for line in &COMMANDS[1..] {
        run_within(&old, LIMIT_KIB, line).ok();
    }
}

#[test]
fn none_blames_the_file_when_memory_runs_out() {
    let mut explained = 0;
    for kib in (1..=12).map(|step| step * 1024) {
        let (new, old) = (TestServer::new(""), TestServer::new(""));
        write_upstream(&new, 300, 4000);
        write_old_database(&old, 1);
        let runs =
            COMMANDS.map(|line| (&old, line)).into_iter().chain([(&new, "import upstream.db")]);
        for (server, line) in runs {
            let Output { code, stderr, .. } = run_within(server, kib, line);
            explained += usize::from(stderr.contains("memory ran out"));
            let blames = ["damaged", "not a usable", "don't fit", "not a database", "free space"];
            let is_fair = code == Some(0) || !blames.iter().any(|words| stderr.contains(words));
            assert!(is_fair, "`{line}` within {kib} KiB: {stderr}");
        }
    }
    assert!(explained > 0);
}
