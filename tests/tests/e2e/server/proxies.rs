//! Behind a real nginx, Caddy and HAProxy, with the config files that we ship. Each test has a
//! network of its own, so that its clients aren't loopback and its proxy can reach nothing else.

use conclave_proto::v1::{GetMessagesResponse, UploadCommitRequest};
use conclave_tests::certs::Identity;
use conclave_tests::{Endpoint, PASSWORD, Protocol, TestServer};
use http_body_util::BodyExt;
use prost::Message;

use super::daemon::Daemon;
use super::namespace::Network;
use super::proxy_programs::{CADDY, HAPROXY, NGINX, Start, caddy, haproxy, nginx};
use crate::MIB;
use crate::events::{new_message, update};

/// A server on the port that the shipped files name, and a proxy on 443.
struct Proxied {
    endpoint: Endpoint,
    _proxy: Daemon,
    server: TestServer,
}

impl Proxied {
    fn start(proxy: Start, config: &str) -> Self {
        let server = TestServer::spawn(
            "listen_port = 8080\ntrusted_proxies = ['127.0.0.1']\nmessage_retention = '0'",
        );
        let identity = Identity::new(90);
        identity.install(&server);
        let _proxy = proxy(&server, config);
        let endpoint = Endpoint::new(([127, 0, 0, 1], 443).into()).trusting(identity.root());
        Self { endpoint, _proxy, server }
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
            assert_eq!(events.take().await, [update(group, "group_settings")]);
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
    Proxied::start(nginx, NGINX).does_all(&network).await;
}

#[tokio::test]
#[ignore = "needs nginx, iproute2 and a network namespace"]
async fn nginx_loses_nothing_with_a_bare_proxy_pass_which_speaks_http_1_0() {
    let Some(_network) = Network::isolated() else { return };
    let bare = NGINX.replace("proxy_http_version", "# ").replace("proxy_set_header", "# ");
    let proxied = Proxied::start(nginx, &bare);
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
    let proxied = Proxied::start(nginx, &format!("{cache}\n{NGINX}"));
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
    Proxied::start(caddy, CADDY).does_all(&network).await;
}

#[tokio::test]
#[ignore = "needs haproxy, iproute2 and a network namespace"]
async fn haproxy_works_with_our_config() {
    let Some(network) = Network::isolated() else { return };
    Proxied::start(haproxy, HAPROXY).does_all(&network).await;
}
