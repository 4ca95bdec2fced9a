//! A store that misbehaves: the real S3 server, behind a proxy that spoils chosen requests.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use conclave_tests::certs::Identity;
use conclave_tests::{Output, TestServer, wait_for};
use rustix::process::{Pid, Signal, kill_process};

use super::s3::{S3Server, SECRET, URL, ctl_at};
use super::{ctl, new_key, run, server_of};
use crate::ctl::diagnosis;
use crate::ctl::stub::{Answer, Request, Stub};

type Fault = fn(&Request, SocketAddr) -> Answer;

struct Scene {
    server: TestServer,
    s3: S3Server,
    proxy: Stub,
    key: String,
}

impl Scene {
    /// From 8 MiB on, a push has two parts.
    async fn new(mebibytes: usize) -> Self {
        let server = server_of(mebibytes).await;
        let scene = Self {
            key: new_key(&server, "my"),
            server,
            s3: S3Server::start(),
            proxy: Stub::start(),
        };
        scene.spoil(&[]);
        scene
    }

    /// Each rule has a method, words of the URL, how many requests it spoils, and how.
    fn spoil(&self, rules: &[(&'static str, &'static str, usize, Fault)]) {
        let (s3, rules) = (self.s3.address, rules.to_vec());
        let used: Vec<_> = rules.iter().map(|_| AtomicUsize::new(0)).collect();
        self.proxy.answer(move |request| {
            let rule = rules.iter().zip(&used).find(|((method, words, times, _), used)| {
                request.is(method, words) && used.fetch_add(1, SeqCst) < *times
            });
            rule.map_or_else(
                || Answer::Raw(request.forward(s3)),
                |((.., fault), _)| fault(request, s3),
            )
        });
        self.proxy.take();
    }

    fn ctl(&self, line: &str) -> Command {
        ctl_at(&self.proxy.url(), &self.server, line)
    }

    fn push(&self) -> Command {
        self.ctl(&format!("backup push {URL} --encrypt-to {} --keep 1", self.key))
    }

    fn verify(&self) -> Command {
        self.ctl(&format!("backup verify {URL} -i my.key"))
    }

    fn count(&self, method: &str, words: &str) -> usize {
        self.proxy.take().iter().filter(|request| request.is(method, words)).count()
    }

    fn has_parts(&self) -> bool {
        self.s3.list("").iter().any(|name| name.contains(".part-"))
    }
}

const ALWAYS: usize = usize::MAX;
const HANG_UP: Fault = |_, _| Answer::Raw(Vec::new());
const STALL: Fault = |_, _| Answer::Stall(Vec::new());
const DENY: Fault = |_, _| refusal(403, "AccessDenied");

fn refusal(status: u16, code: &str) -> Answer {
    Answer::new(status, &format!("<Error><Code>{code}</Code><Message>No.</Message></Error>"))
}

fn first_half(request: &Request, s3: SocketAddr) -> Vec<u8> {
    let reply = request.forward(s3);
    reply[..reply.len() / 2].to_vec()
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn what_is_transient_is_tried_again_at_every_step() {
    let scene = Scene::new(9).await;
    scene.spoil(&[
        ("GET", "list-type", 1, |_, _| refusal(503, "SlowDown")),
        ("POST", "uploads", 1, |_, _| refusal(500, "InternalError")),
        ("PUT", "partNumber=1", 1, HANG_UP),
        ("PUT", "partNumber=2", 1, |_, _| refusal(400, "RequestTimeout")),
        ("PUT", "partNumber=2", 1, |request, s3| {
            let mut garbled = request.clone();
            garbled.body[0] ^= 1;
            Answer::Raw(garbled.forward(s3))
        }),
        ("POST", "uploadId", 1, |_, _| refusal(200, "InternalError")),
        ("POST", "uploadId", 1, |request, s3| {
            request.forward(s3);
            Answer::Raw(Vec::new())
        }),
        ("HEAD", "", 1, |_, _| Answer::new(429, "")),
    ]);
    run(&mut scene.push()).says("Pushed");
    // Five parts, and perhaps a try of whether the store checks digests.
    assert!((5..=6).contains(&scene.count("PUT", "partNumber")));

    scene.spoil(&[("GET", ".age", 3, |request, s3| Answer::Raw(first_half(request, s3)))]);
    run(&mut scene.verify()).says("18 messages");
    assert_eq!(scene.proxy.take().iter().filter_map(|request| request.header("range")).count(), 3);
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_push_that_fails_or_is_interrupted_is_aborted_and_deletes_nothing() {
    let scene = Scene::new(9).await;
    run(&mut scene.push()).ok();
    let before = scene.s3.list("backups/chat");

    scene.spoil(&[("PUT", "partNumber=2", ALWAYS, |_, _| refusal(503, "SlowDown"))]);
    run(scene.push().env("AWS_MAX_ATTEMPTS", "2")).exits(1, "after 2 attempts: it answered 503");
    assert_eq!((scene.count("PUT", "partNumber=2"), scene.has_parts()), (2, false));
    assert_eq!(diagnosis(&scene.server, "pushes"), "failure");

    scene.spoil(&[("PUT", "partNumber=2", ALWAYS, STALL)]);
    let child = scene.push().spawn().unwrap();
    wait_for("the second part", || (scene.count("PUT", "partNumber=2") > 0).then_some(()));
    assert!(scene.has_parts());
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    Output::from(child.wait_with_output().unwrap()).exits(1, "interrupted");
    assert_eq!((scene.s3.list("backups/chat"), scene.has_parts()), (before, false));
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_push_counts_only_once_the_store_holds_all_of_it() {
    let scene = Scene::new(0).await;
    run(&mut scene.push()).ok();
    let before = scene.s3.list("backups/chat");
    scene.spoil(&[("POST", "uploadId", 1, |_, _| Answer::new(200, "<Done/>"))]);
    run(&mut scene.push()).exits(1, "does not hold it");
    scene.spoil(&[("HEAD", "", 1, |_, _| Answer::new(200, "7 bytes"))]);
    run(&mut scene.push()).exits(1, "the store holds 7 of the");
    scene.spoil(&[("PUT", "", 1, |_, _| refusal(400, "QuotaExceeded"))]);
    run(&mut scene.push()).exits(1, "QuotaExceeded");
    assert_eq!(scene.count("PUT", ""), 1, "a refusal is not tried again");
    assert_eq!(scene.s3.list("backups/chat"), before);
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn credentials_that_may_neither_delete_nor_read_still_push() {
    let scene = Scene::new(0).await;
    run(&mut scene.push()).ok();
    scene.spoil(&[("DELETE", "", ALWAYS, DENY), ("HEAD", "", ALWAYS, DENY)]);
    run(&mut scene.push()).exits(0, "warning: the push is good, but old backups stay");
    assert_eq!(
        (scene.s3.list("backups/chat").len(), diagnosis(&scene.server, "pushes")),
        (2, "ok".into())
    );
    scene.spoil(&[("POST", "", ALWAYS, DENY)]);
    run(&mut scene.push()).exits(1, r#"answered 403 AccessDenied: "No.""#);
}

#[tokio::test]
#[ignore = "needs s3s-fs"]
async fn a_download_that_stalls_blames_the_store_and_leaves_nothing() {
    let scene = Scene::new(1).await;
    run(&mut scene.push()).ok();
    scene.spoil(&[("GET", ".age", 1, |request, s3| Answer::Stall(first_half(request, s3)))]);
    let output = run(scene.verify().args(["--timeout", "2s"]).env("AWS_MAX_ATTEMPTS", "1"));
    output.exits(1, "it stalled for 2 seconds; try again later, or raise --timeout");
    assert_eq!(scene.server.list("tmp"), [""; 0]);
}

#[test]
fn a_silent_store_is_given_up_and_no_secret_is_shown() {
    let (server, store) = (TestServer::spawn(""), Stub::start());
    store.answer(|_| Answer::Stall(Vec::new()));
    let mut push =
        ctl_at(&store.url(), &server, &format!("backup push {URL} --unencrypted --timeout 1s"));
    let output = run(push.envs([("AWS_MAX_ATTEMPTS", "2"), ("AWS_SESSION_TOKEN", "telltale")]));
    output.exits(1, "after 2 attempts: it stalled for 1 second");
    let shown = [output.stderr, server.ctl("status").ok(), server.stderr()].concat();
    assert!([SECRET, "telltale", "X-Amz"].iter().all(|secret| !shown.contains(secret)), "{shown}");
}

#[test]
fn a_stores_certificate_is_checked() {
    // Any TLS server shows how far the handshake gets.
    let (mut server, identity) = (TestServer::new(Identity::SETTINGS), Identity::new(90));
    identity.install(&server);
    server.start();
    let root = openssl::x509::X509::from_der(&identity.root()).unwrap();
    fs::write(server.path("root.pem"), root.to_pem().unwrap()).unwrap();
    let endpoint = format!("https://localhost:{}", server.address().port());
    let list = || ctl_at(&endpoint, &server, &format!("backup list {URL}"));
    run(&mut list()).exits(1, "TLS failed");
    run(list().env("AWS_CA_BUNDLE", "root.pem")).exits(1, "not in S3's format");
}

#[tokio::test]
async fn a_decrypted_copy_is_private_and_outlives_no_signal_for_long() {
    let (server, store) = (server_of(1).await, Stub::start());
    let (url, key) = (format!("file://{}", server.path("").display()), new_key(&server, "my"));
    let pushed = server.json(&format!("backup push {url} --encrypt-to {key}"));
    let whole = fs::read(&pushed["url"].as_str().unwrap()["file://".len()..]).unwrap();
    store.answer(move |request| {
        let head = format!(
            "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
            whole.len()
        );
        let sent = if request.is("HEAD", "") { 0 } else { whole.len() / 2 };
        Answer::Stall([head.as_bytes(), &whole[..sent]].concat())
    });
    for (signal, leftovers) in [(Signal::INT, 0), (Signal::TERM, 0), (Signal::KILL, 1)] {
        let line = format!("backup verify {URL}/some.age -i my.key");
        let mut child = ctl_at(&store.url(), &server, &line).spawn().unwrap();
        let scratch = wait_for("the copy to begin", || {
            let scratch = format!("tmp/{}", server.list("tmp").pop()?);
            server.list(&scratch).pop().and(server.path(&scratch).metadata().ok())
        });
        // Another run must leave this one's copy alone.
        run(&mut ctl(&server, &format!("backup verify {url} -i my.key"))).ok();
        assert_eq!((scratch.permissions().mode() & 0o077, server.list("tmp").len()), (0, 1));
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert!(!child.wait().unwrap().success());
        assert_eq!(server.list("tmp").len(), leftovers);
    }
    run(&mut ctl(&server, &format!("backup verify {url} -i my.key"))).ok();
    assert_eq!(server.list("tmp"), [""; 0]);
}
