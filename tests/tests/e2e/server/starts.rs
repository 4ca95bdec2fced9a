//! Starts in places that are tight or odd.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use conclave_tests::{Output, TestServer, binary};

/// A copy of a program that any user can run, behind the words of `wrapper`.
fn wrapped(server: &TestServer, wrapper: &str, program: &str) -> Command {
    let copy = server.path(program);
    if !copy.exists() {
        fs::hard_link(binary(program), &copy)
            .or_else(|_| fs::copy(binary(program), &copy).map(drop))
            .unwrap();
    }
    let mut command = Command::new("/usr/bin/env");
    command.args(wrapper.split_whitespace()).arg(copy).current_dir(server.path(""));
    command
}

fn owned_by(uid: u32) -> TestServer {
    let server = TestServer::new("");
    chown(server.path(""), Some(uid), Some(uid)).unwrap();
    server
}

fn file_modes(server: &TestServer) -> String {
    let findings = server.json("doctor --quick");
    findings.as_array().unwrap().iter().find(|it| it["check"] == "file modes").unwrap().to_string()
}

#[tokio::test]
#[ignore = "needs root and prlimit"]
async fn under_a_limit_it_works_in_full_or_exits_and_names_the_limit() {
    // Tasks are counted by user, so no other test may have this one.
    const USER: u32 = 61_001;
    let limited = |server: &TestServer, limit: &str| {
        let mut command = wrapped(server, &format!("prlimit {limit}"), "conclave-server");
        command.uid(USER).gid(USER);
        command
    };
    for limit in ["--nproc=64", "--nproc=12", "--nofile=64", "--data=134217728"] {
        let mut server = owned_by(USER);
        server.start_with(limited(&server, limit));
        let ann = server.user("ann").await;
        ann.send(ann.create_group("g").await, "hello").await;
        for line in ["backup create", "cleanup --now", "doctor"] {
            server.json(line);
        }
        server.stop();
    }
    for (limit, words) in [
        ("--nproc=1", "`ulimit -u`) is 1;"),
        ("--nproc=8", "`ulimit -u`) is 8;"),
        ("--nofile=16", "the limit on open files is 16"),
        ("--data=8388608", "`ulimit -d`) is 8.0 MiB"),
    ] {
        Output::from(limited(&owned_by(USER), limit).output().unwrap()).exits(1, words);
    }
}

#[test]
#[ignore = "needs root"]
fn root_does_not_run_the_server_of_another_user() {
    const USER: u32 = 61_002;
    let mut server = owned_by(USER);
    server.configure("log_dir = 'logs'");
    let mut command = wrapped(&server, "", "conclave-server");
    command.uid(USER).gid(USER);
    server.start_with(command);
    server.stop();
    fs::remove_dir_all(server.path("logs")).unwrap();
    let before = server.list("data");
    assert!(server.startup_error().contains("run the server as that user"));
    assert!(server.list("data") == before && !server.path("logs").exists());
}

#[test]
#[ignore = "needs root and strace"]
fn where_the_socket_takes_no_mode_it_starts_and_answers_no_stranger() {
    let mut server = TestServer::new("");
    let refusing = "strace -f -o /dev/null -e trace=/chmod -e inject=/chmod:error=EINVAL \
                    setpriv --pdeathsig KILL";
    server.start_with(wrapped(&server, refusing, "conclave-server"));
    assert!(server.stderr().contains("takes no file mode"));
    for (name, mode) in [("", 0o755), ("admin.sock", 0o777)] {
        fs::set_permissions(server.path(name), Permissions::from_mode(mode)).unwrap();
    }
    assert!(file_modes(&server).contains("only root and its own user"));
    let mut stranger = wrapped(&server, "", "conclavectl");
    stranger.args(["--socket", "admin.sock", "status"]).uid(61_003).gid(61_003);
    Output::from(stranger.output().unwrap()).exits(1, "only root and its own user");
}

#[test]
fn a_volume_that_is_opened_to_its_group_needs_no_chmod() {
    let server = TestServer::spawn("");
    let open = |name, mode| fs::set_permissions(server.path(name), Permissions::from_mode(mode));
    open("data/conclave.db", 0o660).unwrap();
    assert!(file_modes(&server).contains("chmod 600"));
    open("data", 0o2770).unwrap();
    assert!(file_modes(&server).contains("the group that shares the volume"));
}

#[test]
#[ignore = "needs root and strace"]
fn backups_are_written_where_there_are_no_links_and_only_plain_renames() {
    let mut server = TestServer::new("");
    let refusing = "strace -f -o /dev/null -e trace=/^link,renameat2 -e inject=/^link:error=EPERM \
                    -e inject=renameat2:error=EINVAL setpriv --pdeathsig KILL";
    server.start_with(wrapped(&server, refusing, "conclave-server"));
    let written = server.json("backup create");
    server.ctl(&format!("backup verify {}", written["path"].as_str().unwrap())).says("sound");
}
