//! Long jobs: what they show, and what Ctrl-C does to them.

use std::fs;
use std::process::{Child, Stdio};

use conclave_tests::{Output, TestServer, wait_for};
use rustix::process::{Pid, Signal, kill_process};

use super::conventions::{ctl, on_terminal};
use crate::DAY;
use crate::data::filled_server;

fn start(server: &TestServer, line: &str) -> Child {
    ctl(server, line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Waits until the program can catch it.
fn press_ctrl_c(child: Child) -> Output {
    wait_for("a signal handler", || {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).ok()?;
        let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:\t"))?;
        let is_waiting = status.contains("State:\tS") && !status.contains("Threads:\t1\n");
        (u64::from_str_radix(caught, 16).ok()? & 0b10 != 0 && is_waiting).then_some(())
    });
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    child.wait_with_output().unwrap().into()
}

#[tokio::test]
async fn a_job_shows_its_progress_on_a_terminal_and_nothing_in_a_pipe() {
    let server = TestServer::spawn("message_retention = '1h'");
    server.await_first_cleanup();
    server.fill(&[server.user("ann").await.create_group("g").await], 50, 1, DAY);
    // This holds the cleanup at its first step.
    let blocker = server.sql();
    blocker.execute_batch("BEGIN IMMEDIATE").unwrap();
    let mut cleanup = ctl(&server, "cleanup --now");
    cleanup.env("TERM", "xterm");
    let screen = on_terminal(cleanup, "");
    assert!(screen.contains("Cleaning up") && screen.contains("0 of 50 messages"), "{screen}");
    drop(blocker);

    for line in ["cleanup --now", "backup create", "doctor", "compact", "group purge g --yes"] {
        let output = server.ctl(line);
        assert_eq!((output.code, output.stderr.as_str()), (Some(0), ""), "{line}");
    }
}

#[tokio::test]
async fn ctrl_c_says_whether_the_job_goes_on_in_the_server() {
    let mut server = filled_server("", 1, 0).await;
    server.start();
    server.signal(Signal::STOP);
    for (line, outcome) in [
        ("cleanup --now", "goes on in the server"),
        ("group purge g --yes", "nothing has changed"),
        ("migrate up", "goes on in the server"),
        ("compact", "the server stops compacting"),
        ("backup create", "the server gives up this backup"),
        ("doctor", "nothing has changed"),
    ] {
        press_ctrl_c(start(&server, line)).exits(1, outcome);
    }
    server.signal(Signal::CONT);
    server.ctl("doctor").says("sound");
}

#[tokio::test]
async fn an_interrupted_restore_leaves_a_whole_database_and_no_partial_file() {
    let mut server = filled_server("", 4000, 0).await;
    server.start();
    server.json("backup create copy.db");
    server.stop();
    let is_partial = |name: &String| name.contains(".partial-");
    let restore = start(&server, "backup restore copy.db --yes");
    wait_for("the copying to begin", || server.list("data").iter().any(is_partial).then_some(()));
    kill_process(Pid::from_child(&restore), Signal::INT).unwrap();
    let output = Output::from(restore.wait_with_output().unwrap());
    assert!(
        output.code == Some(0) || output.stderr.contains("safe to run this again"),
        "{output:?}"
    );
    assert!(!server.list("data").iter().any(is_partial));
    assert_eq!(server.json("backup verify data/conclave.db")["messages"], 4000);
}
