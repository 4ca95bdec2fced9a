//! `conclavectl setup`. What it does under systemd and on a terminal is in packaging/test/setup.sh.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::{Child, Stdio};

use conclave_tests::certs::Identity;
use conclave_tests::{Output, TestServer, wait_for};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

const PROXY: &str = "setup --domain chat.example.org --tls proxy";
const FILES: &str = "setup --domain localhost --tls files --cert cert.pem --key key.pem \
                     --listen-address 127.0.0.1";

fn config(server: &TestServer) -> String {
    fs::read_to_string(server.path("conclave.toml")).unwrap()
}

/// Starts setup, with a restart command that waits for [`finish`] to do the work.
fn begin(server: &TestServer, line: &str) -> Child {
    let restart = "touch restart; while [ -e restart ]; do sleep 0.05; done";
    let mut command = server.command("conclavectl");
    command.args(line.split_whitespace()).args(["--yes", "--restart-command", restart]);
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn finish(
    server: &mut TestServer,
    mut setup: Child,
    mut restart: impl FnMut(&mut TestServer),
) -> Output {
    wait_for("setup to end", || {
        if server.path("restart").exists() {
            restart(server);
            fs::remove_file(server.path("restart")).unwrap();
        }
        setup.try_wait().unwrap()
    });
    setup.wait_with_output().unwrap().into()
}

fn set_up(server: &mut TestServer, line: &str) -> Value {
    let setup = begin(server, &format!("{line} --json"));
    serde_json::from_str(&finish(server, setup, TestServer::restart).ok()).unwrap()
}

#[tokio::test]
async fn with_files_it_ends_in_a_token_that_registers_once_over_tls() {
    let (mut server, identity) = (TestServer::spawn(""), Identity::new(30));
    identity.install(&server);
    let report = set_up(&mut server, &format!("{FILES} --port 0"));

    let url = format!("https://localhost:{}", server.address().port());
    let token = report["token"].as_str().unwrap();
    assert_eq!(report["register_command"], format!("/register {url} {token} NAME PASSWORD"));
    assert_eq!(report["register_commands"]["0.1.1"], format!("/register {url} NAME {token}"));
    assert_eq!(report["restarted"], true);
    let secure = server.trusting(identity.root());
    secure.try_register("ann", "").await.is(403);
    secure.try_register("ann", token).await.is(201);
    secure.try_register("bob", token).await.is(403);
    assert_eq!(server.column("audit --search setup", "target"), [url]);
}

#[test]
fn a_second_run_changes_nothing_and_drops_nobody() {
    let mut server = TestServer::spawn("");
    Identity::new(30).install(&server);
    let first = set_up(&mut server, &format!("{FILES} --port 0"));
    let (text, pid) = (config(&server), server.pid());
    for line in [FILES, "setup --domain localhost"] {
        let again = set_up(&mut server, line);
        assert_eq!((&again["changes"], &again["url"]), (&json!([]), &first["url"]));
        assert_ne!(again["token"], first["token"]);
        assert_eq!((config(&server), server.pid()), (text.clone(), pid));
    }
}

#[tokio::test]
async fn approval_can_be_chosen_and_outlasts_a_second_run() {
    let mut server = TestServer::spawn("registration_enabled = true");
    server.json("registration approval");
    let line = format!("{PROXY} --port 0");
    assert_eq!(set_up(&mut server, &line)["registration"], "approval");
    assert_eq!(server.json("registration")["mode"], "approval");

    set_up(&mut server, &format!("{line} --registration open"));
    assert_eq!(server.json("registration")["mode"], "open");
    let report = set_up(&mut server, &format!("{line} --registration approval"));
    server.try_register("ann", report["token"].as_str().unwrap()).await.is(201);
    server.try_register("bob", "").await.is(201);
    assert_eq!(server.column("user list --pending", "username"), ["bob"]);
}

#[test]
fn the_edit_keeps_comments_line_ends_the_mode_and_a_link() {
    let server = TestServer::new("");
    let before = "\u{feff}# Mine.\r\nlisten_address   = '::'  # why\r\n\
                  # trusted_proxies = [\"10.0.0.1\"]\r\n\
                  acme_domains = [\r\n  'a.example.org', # old\r\n]\r\n\
                  acme_accept_terms = true\r\n# listen_port = 8080\r\n\
                  admin_socket_path = 'admin.sock'";
    let after = "\u{feff}# Mine.\r\nlisten_address   = \"127.0.0.1\"  # why\r\n\
                 # trusted_proxies = [\"10.0.0.1\"]\r\ntrusted_proxies = [\"127.0.0.1\", \"::1\"]\r\n\
                 # acme_domains = [\r\n#   'a.example.org', # old\r\n# ]\r\n\
                 acme_accept_terms = true\r\nlisten_port = 8080\r\n\
                 admin_socket_path = 'admin.sock'\r\nregistration_enabled = false\r\n\
                 protect_names = true\r\npublic_url = \"https://chat.example.org\"\r\n";
    let real = server.path("real.toml");
    fs::write(&real, before).unwrap();
    fs::set_permissions(&real, Permissions::from_mode(0o604)).unwrap();
    fs::remove_file(server.path("conclave.toml")).unwrap();
    symlink(&real, server.path("conclave.toml")).unwrap();

    server.ctl(&format!("{PROXY} --yes")).says("restart it yourself");
    assert_eq!(fs::read_to_string(&real).unwrap(), after);
    assert_eq!(real.metadata().unwrap().permissions().mode() & 0o777, 0o604);
}

#[test]
fn it_fills_in_public_url_and_keeps_the_operators_port_and_path() {
    let server = TestServer::spawn("");
    assert_eq!(server.json(PROXY)["url"], "https://chat.example.org");
    let own = "https://chat.example.org:8443/chat";
    let edited = config(&server).replace("https://chat.example.org", own);
    fs::write(server.path("conclave.toml"), edited).unwrap();
    assert_eq!(server.json("setup")["url"], own);
    server.json("setup --domain other.example.org");
    assert!(config(&server).contains("public_url = \"https://other.example.org\""));
}

#[test]
fn the_address_of_a_plain_server_gives_way_to_that_of_its_new_proxy() {
    let server = TestServer::spawn("public_url = 'http://chat.example.org:8080'");
    assert_eq!(server.json(PROXY)["url"], "https://chat.example.org");
}

#[test]
fn changes_are_shown_first_and_a_dry_run_makes_none() {
    let server = TestServer::spawn("registration_token = 'a-secret'");
    let before = config(&server);
    let shown = server.ctl(&format!("{PROXY} --dry-run")).ok();
    assert!(shown.contains("+ registration_enabled = false") && !shown.contains("a-secret"));
    server.ctl(PROXY).exits(2, "+ trusted_proxies = [\"127.0.0.1\", \"::1\"]");
    assert_eq!((config(&server), server.json("audit")), (before, json!([])));
}

#[test]
fn a_bad_or_missing_answer_names_its_remedy_and_changes_nothing() {
    let server = TestServer::new("");
    Identity::new(30).install(&server);
    let before = config(&server);
    let auto = "--domain localhost --tls auto --acme-directory https://127.0.0.1:1/";
    for (flags, code, words) in [
        ("--tls proxy", 2, "--domain"),
        ("--domain localhost", 2, "--tls"),
        ("--domain localhost:8443 --tls proxy", 2, "no port"),
        ("--domain 0.0.0.0 --tls proxy", 2, "expected a name"),
        ("--domain localhost --tls proxy --cert cert.pem", 2, "go with --tls files"),
        ("--domain localhost --tls proxy --proxy nginx", 1, "expected a list of addresses"),
        ("--domain localhost --tls files --cert cert.pem", 2, "--key"),
        ("--domain localhost --tls files --cert gone.pem --key key.pem", 2, "cannot find"),
        ("--domain localhost --tls files --cert key.pem --key cert.pem", 1, "swapped"),
        ("--domain example.org --tls files --cert cert.pem --key key.pem", 1, "would refuse"),
        (auto, 2, "--accept-terms"),
        (&format!("{auto} --accept-terms --contact nobody"), 1, "email address"),
    ] {
        server.ctl(&format!("setup --yes {flags}")).exits(code, words);
        assert_eq!(config(&server), before, "{flags}");
    }

    let mut overridden = server.command("conclavectl");
    overridden.args(PROXY.split(' ')).env("CONCLAVE_LISTEN_PORT", "0");
    Output::from(overridden.output().unwrap()).exits(1, "CONCLAVE_LISTEN_PORT overrides");

    server.configure("registration_token = a-secret");
    let refused = server.ctl(&format!("{PROXY} --yes"));
    assert!(!refused.stderr.contains("a-secret"));
    refused.exits(1, "config check");
}

#[tokio::test]
async fn who_may_register_is_as_answered_whatever_was_set_before() {
    let server = TestServer::spawn("");
    let choose = |mode| server.json(&format!("{PROXY} --registration {mode}"));
    server.json("registration closed");
    assert_eq!(
        choose("open")["register_command"],
        "/register https://chat.example.org NAME PASSWORD"
    );
    server.try_register("ann", "").await.is(201);

    let token = choose("token-only")["token"].as_str().unwrap().to_owned();
    server.try_register("bob", "").await.is(403);
    assert_eq!(choose("closed")["register_command"], Value::Null);
    assert_eq!(server.json(PROXY)["registration"], "closed");
    server.try_register("bob", &token).await.is(403);
    choose("token-only");
    server.try_register("bob", &token).await.is(201);
}

/// Runs setup onto a port that is taken. `meanwhile` gets its process while the server is down.
fn fail_to_come_up(wait: &str, meanwhile: impl Fn(Pid), words: &str) {
    let mut server = TestServer::spawn("");
    Identity::new(30).install(&server);
    let (before, taken) = (config(&server), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = taken.local_addr().unwrap().port();
    let setup = begin(&server, &format!("{FILES} --port {port} --wait {wait}"));
    let pid = Pid::from_child(&setup);
    let output = finish(&mut server, setup, |server| {
        if config(server) == before {
            return server.start();
        }
        server.stop();
        assert!(server.startup_error().contains(&port.to_string()));
        meanwhile(pid);
    });
    assert!(output.stderr.contains(words), "{output:?}");
    output.exits(1, "the old config is back");
    assert_eq!((config(&server), server.json("token list")), (before, json!([])));
}

#[test]
fn the_old_config_comes_back_if_the_server_does_not() {
    fail_to_come_up("1s", |_| (), "didn't answer within 1 second");
}

#[test]
fn the_old_config_comes_back_after_ctrl_c() {
    fail_to_come_up("1h", |pid| kill_process(pid, Signal::INT).unwrap(), "interrupted");
}

#[test]
fn health_tells_a_sound_server_from_one_in_maintenance_and_from_none() {
    let mut server = TestServer::new("auto_migrate = false");
    server.ctl("health").exits(3, "no server is running");
    server.start();
    server.ctl("health").exits(1, "maintenance");
    server.json("migrate up");
    server.ctl("health").says("healthy");
}
