//! Behind a real nginx and a real Caddy, with the config files that we ship. Each test has a
//! network of its own, so that its clients aren't loopback and its proxy can reach nothing else.

use std::fs;
use std::process::Command;

use conclave_proto::v1::{GetMessagesResponse, UploadCommitRequest};
use conclave_tests::certs::Identity;
use conclave_tests::{Endpoint, PASSWORD, Protocol, TestServer};
use http_body_util::BodyExt;
use prost::Message;

use super::daemon::Daemon;
use super::namespace::Network;
use crate::MIB;
use crate::events::new_message;

const NGINX: &str = include_str!("../../../../packaging/nginx.conf");
const CADDY: &str = include_str!("../../../../packaging/Caddyfile");

/// A server on the port that the shipped files name, and a proxy on 443.
struct Proxied {
    endpoint: Endpoint,
    _proxy: Daemon,
    server: TestServer,
}

impl Proxied {
    fn start(proxy: impl FnOnce(&TestServer) -> Command) -> Self {
        let server = TestServer::spawn(
            "listen_port = 8080\ntrusted_proxies = ['127.0.0.1']\nmessage_retention = '0'",
        );
        let identity = Identity::new(90);
        identity.install(&server);
        let _proxy = Daemon::start(proxy(&server).current_dir(server.path("")), &[443]);
        let endpoint = Endpoint::new(([127, 0, 0, 1], 443).into()).trusting(identity.root());
        Self { endpoint, _proxy, server }
    }

    fn nginx(config: &str) -> Self {
        Self::start(|server| {
            let config = config
                .replace("listen 443", "listen 127.0.0.1:443")
                .replace("/etc/letsencrypt/live/chat.example.org/", "")
                .replace("fullchain.pem", "cert.pem")
                .replace("privkey.pem", "key.pem");
            let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
                .map(|name| format!("{name}_temp_path {name};"))
                .concat();
            let whole = format!(
                "daemon off; master_process off; user root root; pid nginx.pid; events {{}}
                 http {{ access_log off; {folders}\n{config} }}"
            );
            fs::write(server.path("nginx.conf"), whole).unwrap();
            let mut command = Command::new("/usr/sbin/nginx");
            command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(server.path(""));
            command
        })
    }

    fn caddy() -> Self {
        Self::start(|server| {
            let own_certificate = "localhost:443 {\nbind 127.0.0.1\ntls cert.pem key.pem";
            let config = CADDY.replace("chat.example.org {", own_certificate);
            let whole = format!("{{\nadmin off\nauto_https off\n}}\n{config}");
            fs::write(server.path("Caddyfile"), whole).unwrap();
            let mut command = Command::new("caddy");
            command.arg("run");
            for folder in ["HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"] {
                command.env(folder, server.path(""));
            }
            command
        })
    }

    async fn passes_chat_and_events(&self) {
        for (protocol, names) in
            [(Protocol::Http1, ["ann", "bob"]), (Protocol::Http2, ["cy", "di"])]
        {
            let endpoint =
                self.endpoint.speaking(protocol).with_header("accept", "text/event-stream");
            let [sender, reader] = endpoint.users(names).await;
            let group = sender.group_with(names[0], &[&reader]).await;
            let mut events = reader.events().await;
            let seq = sender.send(group, vec![1; MIB - 4]).await;
            sender.try_send(group, vec![1; MIB]).await.is(413);
            assert_eq!(events.take().await, [new_message(group, seq, &sender)]);

            // A `User-Agent` from the proxy would hide a released client, which alone hears this.
            let commit =
                UploadCommitRequest { commit_message: "commit".into(), ..Default::default() };
            sender.act(group, "commit", commit).await.is(200);
            assert_eq!(events.take().await[0], new_message(group, seq + 1, &sender));
        }
    }

    async fn throttles_each_client_by_its_true_address(&self, network: &Network) {
        let [guesser, neighbour] =
            [1, 2].map(|host| self.endpoint.coming_from(network.add_host(host).0));
        neighbour.user("eve").await;
        for number in 0..10 {
            let disguised = guesser.with_header("x-forwarded-for", &format!("198.51.100.{number}"));
            disguised.try_log_in("eve", "guess").await.is(401);
        }
        guesser.try_log_in("eve", PASSWORD).await.is(429);
        neighbour.try_log_in("eve", PASSWORD).await.is(200);
        assert_eq!(
            self.server.stderr().matches("refused a password client=192.0.2.1\n").count(),
            11
        );
    }

    /// With pages that fit the proxy's buffers, and one that doesn't.
    async fn loses_nothing_to_a_download_that_breaks_off(&self) {
        let [sender, reader] = self.endpoint.users(["fay", "gus"]).await;
        let cleanup = || self.server.json("cleanup --now")["messages"].clone();
        for size in [4000, 40_000, 400_000] {
            let group = sender.group_with(&format!("g{size}"), &[&reader]).await;
            reader.log(group).await;
            cleanup();
            let mut last = 0;
            for _ in 0..30 {
                last = sender.send(group, vec![1; size]).await;
            }
            let path = format!("groups/{group}/messages?after={}", last - 30);
            let mut body = reader.speaking(Protocol::Http2Narrow).open(&path).await.into_body();
            body.frame().await.unwrap().unwrap();
            assert_eq!(cleanup(), 0);
            drop(body);
            assert_eq!(cleanup(), 0);

            assert_eq!(reader.fetch(group, last - 30).await.len(), 30);
            assert_eq!(reader.fetch(group, last).await, []);
            assert_eq!(cleanup(), 30);
            sender.send(group, "a small page counts at once").await;
            reader.fetch(group, last).await;
            assert_eq!(cleanup(), 1);
        }
    }

    async fn shows_that_a_list_was_cut_short(&self) {
        let [sender, reader] = self.endpoint.users(["hal", "ida"]).await;
        let group = sender.group_with("cut", &[&reader]).await;
        for _ in 0..24 {
            sender.send(group, vec![1; MIB - 4]).await;
        }
        let path = format!("groups/{group}/messages");
        let mut slow = reader.speaking(Protocol::Http1).open(&path).await.into_body();
        let first = slow.frame().await.unwrap().unwrap().into_data().unwrap();
        sender.act_on(group, "remove", reader.id).await.is(200);
        // nginx passes the break on. Caddy 2.6 ends the reply as if all were well.
        if let Ok(rest) = slow.collect().await {
            let received = [first, rest.to_bytes()].concat();
            assert!(GetMessagesResponse::decode(&received[..]).is_err());
        }
    }

    async fn does_all(&self, network: &Network) {
        self.passes_chat_and_events().await;
        self.throttles_each_client_by_its_true_address(network).await;
        self.loses_nothing_to_a_download_that_breaks_off().await;
        self.shows_that_a_list_was_cut_short().await;
    }
}

#[tokio::test]
#[ignore = "needs nginx, iproute2 and a network namespace"]
async fn nginx_works_with_our_config() {
    let Some(network) = Network::isolated() else { return };
    Proxied::nginx(NGINX).does_all(&network).await;
}

#[tokio::test]
#[ignore = "needs nginx, iproute2 and a network namespace"]
async fn nginx_loses_nothing_with_a_bare_proxy_pass_which_speaks_http_1_0() {
    let Some(_network) = Network::isolated() else { return };
    let bare = NGINX.replace("proxy_http_version", "# ").replace("proxy_set_header", "# ");
    let proxied = Proxied::nginx(&bare);
    proxied.passes_chat_and_events().await;
    proxied.loses_nothing_to_a_download_that_breaks_off().await;
    proxied.shows_that_a_list_was_cut_short().await;
}

#[tokio::test]
#[ignore = "needs nginx, iproute2 and a network namespace"]
async fn nginx_with_a_cache_serves_nobody_the_reply_to_another() {
    let Some(_network) = Network::isolated() else { return };
    let cache =
        "proxy_cache_path cache keys_zone=all:1m; proxy_cache all; proxy_cache_valid any 1h;";
    let proxied = Proxied::nginx(&format!("{cache}\n{NGINX}"));
    let [ann, bob] = proxied.endpoint.users(["ann", "bob"]).await;
    ann.create_group("private").await;
    assert_eq!(ann.groups().await.len(), 1);
    proxied.endpoint.get("groups").await.is(401);
    assert_eq!(bob.groups().await, []);
}

#[tokio::test]
#[ignore = "needs caddy, iproute2 and a network namespace"]
async fn caddy_works_with_our_config() {
    let Some(network) = Network::isolated() else { return };
    Proxied::caddy().does_all(&network).await;
}
