use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::path::Path;

use conclave_tests::{Ran, Site, wait_for};
use rustix::process::Signal;

use crate::faults::start_posting;

#[tokio::test]
#[ignore = "needs a machine with no /etc/conclave/config.toml"]
async fn with_no_config_it_starts_and_conclavectl_finds_it_from_anywhere() {
    assert!(!Path::new("/etc/conclave/config.toml").exists());
    let mut site = Site::new("");
    fs::remove_file(site.path("conclave.toml")).unwrap();
    let mut server = site.command("conclave-server");
    server.args(["--listen", "127.0.0.1:0"]);
    site.start_with(server);
    site.user("ann").await;
    for path in ["conclave.db", ".local/state/conclave/admin.sock"] {
        assert!(site.stderr().contains(site.path(path).to_str().unwrap()), "{}", site.stderr());
    }
    Ran::from(site.command("conclavectl").current_dir("/").arg("status").output().unwrap())
        .says("1 user,");
}

#[tokio::test]
async fn its_files_are_private_and_its_socket_is_for_the_group() {
    let site = Site::spawn("log_dir = 'logs'");
    site.user("ann").await;
    let mode = |name: &str| site.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(site.list("data").len(), 4);
    for folder in ["data", "logs"] {
        assert_eq!(mode(folder), 0o700);
        assert!(site.list(folder).iter().all(|name| mode(&format!("{folder}/{name}")) == 0o600));
    }
    assert_eq!(mode("admin.sock"), 0o660);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signal_ends_streams_drains_requests_and_removes_the_socket() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut site = Site::spawn("");
        let ann = site.user("ann").await;
        let group = ann.create_group("g").await;
        let (events, mut slow) =
            (ann.events().await, start_posting(&ann, &format!("groups/{group}/messages"), 6));

        site.signal(signal);
        assert_eq!(events.until_end().await, []);
        wait_for("the port to close", || TcpStream::connect(site.address()).err());
        slow.write_all(b"\x0a\x04late").unwrap();
        let mut reply = Vec::new();
        slow.read_to_end(&mut reply).unwrap();
        assert!(reply.starts_with(b"HTTP/1.1 200"));
        assert!(site.wait().success());
        assert!(!site.path("admin.sock").exists());
        assert_eq!(site.list("data"), ["conclave.db", "conclave.db.lock"]);
    }
}

#[tokio::test]
async fn a_request_that_never_ends_does_not_keep_it_from_stopping() {
    let mut site = Site::spawn("");
    let _stuck = start_posting(&site.user("ann").await, "groups", 100);
    site.stop();
}

#[test]
fn it_tells_systemd_when_it_is_ready() {
    let mut site = Site::new("");
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    systemd.set_read_timeout(Some(conclave_tests::PATIENCE)).unwrap();
    let mut server = site.command("conclave-server");
    server.env("NOTIFY_SOCKET", site.path("notify"));
    site.launch(server);
    let mut message = [0; 64];
    systemd.recv(&mut message).unwrap();
    assert!(message.starts_with(b"READY=1"));
    site.ctl("status").says("ok");
}

#[test]
fn a_second_server_is_refused_and_harms_nothing() {
    let site = Site::spawn("");
    assert!(site.refusal().contains("in use by a running conclave-server"));
    std::os::unix::fs::symlink(site.database(), site.path("alias.db")).unwrap();
    site.configure("database_path = 'alias.db'");
    assert!(site.refusal().contains("in use by a running conclave-server"));
    site.configure("database_path = 'other.db'");
    assert!(site.refusal().contains("another server is running on the admin socket"));
    site.configure(&format!("database_path = 'other.db'\nlisten_port = {}", site.address().port()));
    assert!(site.refusal().contains("stop the program that has the port"));
    site.ctl("status").says("ok");
}

#[test]
fn only_a_stale_socket_is_replaced() {
    let mut site = Site::new("");
    fs::write(site.path("admin.sock"), "precious").unwrap();
    assert!(site.refusal().contains("is not a socket"));
    assert_eq!(fs::read_to_string(site.path("admin.sock")).unwrap(), "precious");
    site.ctl("status").exits(3, "is not a socket");

    fs::remove_file(site.path("admin.sock")).unwrap();
    drop(UnixListener::bind(site.path("admin.sock")).unwrap());
    // Another test's fork may hold the listener for a moment.
    wait_for("a stale socket", || site.ctl("status").stderr.contains("is stale").then_some(()));
    site.start();
    site.ctl("status").says("ok");
}

#[test]
fn a_socket_path_that_is_too_long_is_named() {
    let site = Site::new(&format!("admin_socket_path = '$HERE/{}.sock'", "x".repeat(120)));
    assert!(site.refusal().contains("too long"));
    site.ctl("status").exits(3, "too long");
    site.ctl("config check").exits(1, "too long");
}

#[test]
fn sighup_brings_back_the_socket_but_takes_nobody_elses_place() {
    let mut site = Site::spawn("admin_socket_path = '$HERE/run/admin.sock'");
    let socket = site.path("run/admin.sock");
    fs::remove_dir_all(site.path("run")).unwrap();
    site.signal(Signal::HUP);
    wait_for("the socket", || (site.ctl("status").code == Some(0)).then_some(()));
    let mode = |name| site.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(["run", "run/admin.sock"].map(mode), [0o750, 0o660]);

    fs::remove_file(&socket).unwrap();
    fs::write(&socket, "precious").unwrap();
    site.signal(Signal::HUP);
    wait_for("a complaint", || site.stderr().contains("is not a socket").then_some(()));
    assert_eq!(fs::read_to_string(&socket).unwrap(), "precious");

    fs::remove_file(&socket).unwrap();
    site.signal(Signal::HUP);
    wait_for("the socket", || (site.ctl("status").code == Some(0)).then_some(()));
    site.stop();
    assert!(!socket.exists());
}
