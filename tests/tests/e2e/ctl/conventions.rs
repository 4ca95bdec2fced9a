use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use conclave_proto::v1::UpdateProfileRequest;
use conclave_tests::{Output, TestServer, binary};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{Winsize, tcsetwinsize};

use crate::output::all_commands;

const NOBODY: u32 = 65_534;

/// Runs `command` on a terminal of 60 columns, with `typed` as its input, and returns the screen.
pub(super) fn on_terminal(mut command: Command, typed: &str) -> String {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let mut screen = File::from(pty::openpt(flags).unwrap());
    pty::unlockpt(&screen).unwrap();
    let terminal = pty::ioctl_tiocgptpeer(&screen, flags).unwrap();
    tcsetwinsize(&terminal, Winsize { ws_row: 24, ws_col: 60, ws_xpixel: 0, ws_ypixel: 0 })
        .unwrap();
    let copy = || terminal.try_clone().unwrap();
    // Its size is read from the controlling terminal, which must not be the developer's.
    let mut session = Command::new("setsid");
    session.args(["--ctty", "--wait"]).arg(command.get_program()).args(command.get_args());
    session.env_clear().envs(
        command
            .env("PATH", "/usr/bin:/bin")
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let mut child = session
        .current_dir(command.get_current_dir().unwrap())
        .stdin(copy())
        .stdout(copy())
        .stderr(copy())
        .spawn()
        .unwrap();
    drop((session, terminal));
    screen.write_all(typed.as_bytes()).unwrap();
    let mut shown = Vec::new();
    // The end of a terminal's output is an error.
    let _ = screen.read_to_end(&mut shown);
    child.wait().unwrap();
    String::from_utf8(shown).unwrap()
}

pub(super) fn ctl(server: &TestServer, line: &str) -> Command {
    let mut command = server.command("conclavectl");
    command.args(line.split(' '));
    command
}

#[test]
fn the_socket_is_found_by_flag_variable_or_config_even_a_broken_one() {
    let server = TestServer::spawn("");
    fs::rename(server.path("conclave.toml"), server.path("other.toml")).unwrap();
    for line in [
        "--socket admin.sock status",
        "status --socket admin.sock",
        "status --config other.toml",
        "-c other.toml status",
    ] {
        server.ctl(line).says("Health");
    }
    Output::from(ctl(&server, "status").env("CONCLAVE_SOCKET", "admin.sock").output().unwrap())
        .says("Health");
    server.configure("this is not TOML");
    server.ctl("status").says("Health");
}

#[test]
#[ignore = "needs root"]
fn the_sockets_mode_decides_who_may_use_it_and_the_audit_names_them() {
    let server = TestServer::spawn("");
    let open =
        |name, mode| fs::set_permissions(server.path(name), Permissions::from_mode(mode)).unwrap();
    // Where the build is, another user may not be able to run it.
    let copied = Command::new("cp").arg(binary("conclavectl")).arg(server.path("ctl")).status();
    assert!(copied.unwrap().success());
    open("", 0o755);
    open("conclave.toml", 0o600);
    let as_nobody = |gid| {
        let mut command = Command::new(server.path("ctl"));
        Output::from(
            command
                .current_dir(server.path(""))
                .uid(NOBODY)
                .gid(gid)
                .args(["--socket", "admin.sock", "registration", "closed"])
                .output()
                .unwrap(),
        )
    };
    as_nobody(NOBODY).exits(3, "permission denied");
    as_nobody(0).says("closed");
    assert_eq!(server.column("audit", "uid"), [NOBODY]);
}

#[tokio::test]
async fn what_cannot_be_undone_needs_a_yes() {
    let server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    ann.invite(ann.create_group("g").await, &bob).await;
    server.json("token create");
    for line in [
        "user delete ann",
        "user reset-password ann",
        "group delete g",
        "invite cancel 1",
        "token revoke 1",
        "token rotate",
    ] {
        server.ctl(line).exits(2, "--yes");
    }
    assert!(on_terminal(ctl(&server, "user delete ann"), "\n").contains("nothing has changed"));
    assert_eq!(server.column("audit", "action"), ["token create"]);
    assert!(on_terminal(ctl(&server, "user delete ann"), "y\n").contains("Deleted ann."));
}

#[tokio::test]
async fn a_password_typed_at_the_prompt_must_be_repeated() {
    let server = TestServer::spawn("");
    server.user("ann").await;
    let reset = |typed| on_terminal(ctl(&server, "user reset-password ann --yes"), typed);
    assert!(reset("battery staple\nbattery stable\n").contains("the two passwords differ"));
    server.try_log_in("ann", "battery staple").await.is(401);
    reset("battery staple\nbattery staple\n");
    server.try_log_in("ann", "battery staple").await.is(200);
}

#[test]
fn tables_fit_a_terminal_and_have_colour_only_there() {
    let server = TestServer::spawn("");
    assert!(!server.ctl("doctor").ok().contains('\x1b'));
    assert!(on_terminal(ctl(&server, "doctor"), "").contains("\x1b[38;5;10mok"));
    let mut plain = ctl(&server, "status");
    plain.env("NO_COLOR", "1");
    let screen = on_terminal(plain, "");
    assert!(!screen.contains('\x1b') && screen.contains("Registration"), "{screen}");
    assert!(screen.lines().all(|line| line.trim_end().chars().count() <= 60), "{screen}");
}

#[tokio::test]
async fn a_users_text_cannot_steer_the_terminal() {
    let server = TestServer::spawn("");
    let (ann, alias) = (server.user("ann").await, "\u{9b}2J\u{202e}é");
    ann.patch("me", UpdateProfileRequest { alias: alias.into() }).await.is(200);
    server
        .sql()
        .execute("UPDATE users SET fingerprint = char(27) || ']0;owned' || char(10)", [])
        .unwrap();
    for line in ["user list", "user show ann", "user show ann --json"] {
        let shown = server.ctl(line).ok();
        assert!(
            shown.contains('é') && !shown.contains(['\x1b', '\u{9b}', '\u{202e}']),
            "{shown:?}"
        );
    }
    assert_eq!(server.json("user show ann")["alias"], alias);
}

#[test]
fn an_empty_list_says_so_or_is_an_empty_array() {
    let server = TestServer::spawn("");
    for list in [
        "user list",
        "group list",
        "invite list",
        "token list",
        "key-packages",
        "key-packages --low",
        "audit",
        "backup list",
    ] {
        assert!(server.ctl(list).ok().starts_with("No "), "{list}");
        assert_eq!(server.json(list), serde_json::json!([]), "{list}");
    }
}

#[test]
fn every_command_has_help_with_an_example_a_manual_and_a_place_in_the_reference() {
    let (server, reference) =
        (TestServer::new(""), include_str!("../../../../docs/reference/conclavectl.md"));
    let names = all_commands()[0].subcommands();
    server.ctl("generate out").ok();
    assert!(["status", "user", "backup", "reload"].iter().all(|name| names.contains(name)));
    for name in names {
        server.ctl(&format!("{name} --help")).says("Example");
        assert!(server.path(&format!("out/man/conclavectl-{name}.1")).exists());
        assert!(reference.contains(&format!("| `{name}")), "{name} is not in the reference");
    }
    for shell in ["bash", "zsh", "fish"] {
        server.ctl(&format!("completions {shell}")).says("key-packages");
    }
}
