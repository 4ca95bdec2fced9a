//! Against Pebble, the test authority of Let's Encrypt.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;

use conclave_tests::certs::Identity;
use conclave_tests::{Endpoint, Protocol, TestServer, wait_for};
use openssl::x509::X509;
use serde_json::json;

use super::{attempts, await_finding, finding};
use crate::DAY;
use crate::server::daemon::{Daemon, free_port};

struct Pebble {
    process: Option<Daemon>,
    /// Gives every name the address 127.0.0.1.
    _dns: Daemon,
    dns_port: u16,
    port: u16,
    management_port: u16,
    /// Where it looks for the answers to its challenges, in place of 443.
    challenge_port: u16,
    identity: Identity,
    files: TestServer,
}

impl Pebble {
    /// Its certificates last for `seconds`.
    fn new(seconds: u64) -> Self {
        let [dns_port, dns_management, port, management_port, challenge_port] =
            [(); 5].map(|()| free_port());
        let (files, identity) = (TestServer::new(""), Identity::new(90));
        identity.install(&files);
        let config = json!({ "pebble": {
            "listenAddress": format!("127.0.0.1:{port}"),
            "managementListenAddress": format!("127.0.0.1:{management_port}"),
            "certificate": files.path("cert.pem"),
            "privateKey": files.path("key.pem"),
            "httpPort": challenge_port,
            "tlsPort": challenge_port,
            "certificateValidityPeriod": seconds,
            "domainBlocklist": ["invalid"],
        }});
        fs::write(files.path("pebble.json"), config.to_string()).unwrap();
        let mut dns = Command::new("pebble-challtestsrv");
        dns.args(["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="])
            .arg(format!("-dns01=127.0.0.1:{dns_port}"))
            .arg(format!("-management=127.0.0.1:{dns_management}"));
        let _dns = Daemon::start(&mut dns, &[dns_port]);
        let mut pebble = Self {
            process: None,
            _dns,
            dns_port,
            port,
            management_port,
            challenge_port,
            identity,
            files,
        };
        pebble.start();
        pebble
    }

    /// Each time with a new root, and knowing no account.
    fn start(&mut self) {
        let mut command = Command::new("pebble");
        command
            .envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "0")])
            .env("PEBBLE_AUTHZREUSE", "50")
            .arg(format!("-dnsserver=127.0.0.1:{}", self.dns_port))
            .arg("-config")
            .arg(self.files.path("pebble.json"));
        self.process = Some(Daemon::start(&mut command, &[self.port, self.management_port]));
    }

    fn stop(&mut self) {
        self.process = None;
    }

    fn accounts(&self) -> usize {
        self.process.as_ref().unwrap().output().matches("accounts in memory").count()
    }

    fn settings(&self, domains: &str) -> String {
        let authority = self.identity.as_authority(&self.files, self.port);
        format!("{authority}\nacme_domains = [{domains}]\nlisten_port = {}", self.challenge_port)
    }

    /// A client of `server` that trusts what this run of Pebble issues.
    async fn client(&self, server: &TestServer) -> Endpoint {
        let management = Endpoint::new(([127, 0, 0, 1], self.management_port).into());
        let management = management.speaking(Protocol::Http1).trusting(self.identity.root());
        let root = X509::from_pem(&management.get("/roots/0").await.body).unwrap();
        server.trusting(root.to_der().unwrap().into())
    }
}

fn stored(server: &TestServer, name: &str) -> PathBuf {
    let folder = "data/conclave.db.acme";
    server.path(folder).join(server.list(folder).remove(0)).join(name)
}

fn expiry(server: &TestServer) -> Option<u64> {
    server.json("status")["certificate_expires_at"].as_u64()
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_certificate_is_issued_kept_private_and_served_with_the_authority_down() {
    let mut pebble = Pebble::new(90 * DAY);
    let settings = pebble.settings("'localhost', 'chat.localhost'");
    let mut server = TestServer::spawn(&format!("{settings}\nacme_contact = 'admin@example.org'"));
    await_finding(&server, "; renews at");
    let client = pebble.client(&server).await;
    for protocol in [Protocol::Http1, Protocol::Http2] {
        client.speaking(protocol).get("/healthz").await.is(200);
    }
    let mode = |name| stored(&server, name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(
        ["..", ".", "account.json", "certificate.pem"].map(mode),
        [0o700, 0o700, 0o600, 0o600]
    );
    server.json("reload");

    pebble.stop();
    server.restart();
    client.get("/healthz").await.is(200);
    assert!(finding(&server).starts_with("ok: "));
    assert_eq!(attempts(&server), 0);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_short_lived_certificate_is_renewed_under_an_open_stream() {
    let pebble = Pebble::new(12);
    let server = TestServer::spawn(&pebble.settings("'localhost'"));
    await_finding(&server, "; renews at");
    let client = pebble.client(&server).await;
    let ann = client.user("ann").await;
    let mut events = ann.events().await;
    let first = expiry(&server).unwrap();
    // One that was issued after the first had ended.
    wait_for("two renewals", || {
        std::thread::sleep(std::time::Duration::from_millis(250));
        (expiry(&server).unwrap() > first + 12).then_some(())
    });
    assert_eq!(events.take().await, []);
    assert_eq!(pebble.accounts(), 1);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_renewal_outlasts_an_outage_and_an_authority_that_lost_the_account() {
    let mut pebble = Pebble::new(90 * DAY);
    let server = TestServer::in_process(&pebble.settings("'localhost'"));
    await_finding(&server, "; renews at");
    let client = pebble.client(&server).await;
    pebble.stop();

    server.advance(59 * DAY);
    assert!(finding(&server).starts_with("ok: "));
    server.advance(2 * DAY);
    let found = await_finding(&server, "cannot reach the authority");
    assert!(found.starts_with("warning: valid until"), "{found}");
    client.get("/healthz").await.is(200);

    pebble.start();
    server.advance(62);
    await_finding(&server, "; renews at");
    pebble.client(&server).await.get("/healthz").await.is(200);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_failed_challenge_is_explained_and_mending_the_port_ends_the_wait() {
    let pebble = Pebble::new(90 * DAY);
    let right = pebble.settings("'localhost'");
    let mut server = TestServer::spawn(right.rsplit_once('\n').unwrap().0);
    let found = await_finding(&server, "the authority says");
    assert!(found.starts_with("failure: none yet") && found.contains("port 443"), "{found}");
    assert!(found.contains(&pebble.challenge_port.to_string()), "{found}");
    assert!(pebble.client(&server).await.connect().await.is_err());
    // Nor is it served in the clear.
    server.speaking(Protocol::Http1).get("/healthz").await.is(400);

    server.configure(&right);
    server.restart();
    await_finding(&server, "; renews at");
    assert_eq!(pebble.accounts(), 1);
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_reload_takes_new_names_and_the_old_certificate_serves_until_then() {
    let pebble = Pebble::new(90 * DAY);
    let server = TestServer::spawn(&pebble.settings("'localhost'"));
    await_finding(&server, "; renews at");

    server.configure(&pebble.settings("'localhost', 'chat.invalid'"));
    assert_eq!(server.json("reload")["applied"], json!(["acme_domains"]));
    assert!(await_finding(&server, "correct acme_domains").contains("chat.invalid"));
    pebble.client(&server).await.get("/healthz").await.is(200);

    server.configure(&pebble.settings("'localhost', 'chat.localhost'"));
    server.json("reload");
    wait_for("the second name", || {
        let certificate = X509::from_pem(&fs::read(stored(&server, "certificate.pem")).unwrap());
        (certificate.unwrap().subject_alt_names().unwrap().len() == 2).then_some(())
    });
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn damaged_files_are_replaced_and_one_that_cannot_be_saved_is_still_served() {
    let pebble = Pebble::new(90 * DAY);
    let mut server = TestServer::spawn(&pebble.settings("'localhost'"));
    await_finding(&server, "; renews at");
    server.stop();
    for name in ["account.json", "schedule.json"] {
        fs::write(stored(&server, name), "\"TELLTALE\"").unwrap();
    }
    let certificate = stored(&server, "certificate.pem");
    fs::remove_file(&certificate).unwrap();
    fs::create_dir(&certificate).unwrap();

    server.start();
    await_finding(&server, "can't be saved");
    pebble.client(&server).await.get("/healthz").await.is(200);
    fs::remove_dir(&certificate).unwrap();
    server.json("reload");
    await_finding(&server, "; renews at");
    assert!(certificate.is_file() && attempts(&server) == 1);
    assert!(!server.stderr().contains("TELLTALE"));
}

#[test]
#[ignore = "needs pebble and curl"]
fn setup_gets_a_server_with_no_domain_a_certificate_for_its_address() {
    let pebble = Pebble::new(6 * DAY);
    let mut server = TestServer::spawn(&pebble.settings("'localhost'"));
    await_finding(&server, "; renews at");
    let url = format!("https://127.0.0.1:{}", pebble.challenge_port);
    let output = server.ctl("setup --domain 127.0.0.1 --tls auto --yes");
    output.says(&format!("/register {url} "));
    output.exits(0, "is a private address");

    let mut curl = Command::new("sh");
    let roots = format!("https://localhost:{}/roots/0", pebble.management_port);
    let script = format!(
        "curl -sf --noproxy '*' --cacert root.pem -o issuer.pem {roots}; curl -sf --noproxy '*' --cacert issuer.pem {url}/healthz"
    );
    assert!(
        curl.args(["-ec", &script])
            .current_dir(pebble.files.path(""))
            .output()
            .unwrap()
            .status
            .success()
    );
    server.restart();
    assert!(finding(&server).starts_with("ok: ") && attempts(&server) == 0);
}
