//! `top`.

use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use conclave_tests::{Output, TIMEOUT, TestServer, binary, wait_for};
use serde_json::Value;

#[tokio::test]
async fn without_a_terminal_it_prints_one_sample_that_names_the_busiest() {
    let server = TestServer::spawn("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let (quiet, loud) = (ann.create_group("quiet").await, bob.group_with("loud", &[&ann]).await);
    let _streams = [ann.events().await, ann.events().await, cy.events().await];
    let round = async || {
        for _ in 0..4 {
            bob.send(loud, "hey").await;
        }
        ann.page(quiet, "after=0").await;
        cy.try_send(quiet, "let me in").await.is(401);
    };
    let started = Instant::now();
    // On a loaded machine, a whole second may pass with no send.
    let sample = loop {
        round().await;
        let mut top = server.command("conclavectl");
        let mut top = top.args(["top", "--json"]).stdout(Stdio::piped()).spawn().unwrap();
        while top.try_wait().unwrap().is_none() {
            round().await;
        }
        let sample: Value =
            serde_json::from_str(&Output::from(top.wait_with_output().unwrap()).ok()).unwrap();
        if sample["sends_per_second"].as_f64() > Some(0.0) {
            break sample;
        }
        assert!(started.elapsed() < TIMEOUT, "{sample}");
    };
    let names = |list: &str| -> Vec<_> {
        sample[list].as_array().unwrap().iter().map(|busy| busy["name"].clone()).collect()
    };
    assert_eq!(names("groups"), ["loud", "quiet"]);
    assert_eq!(names("users"), ["bob", "ann"]);
    assert_eq!((&sample["online_users"], &sample["errors_per_second"]), (&2.into(), &0.0.into()));
    assert_eq!(sample["users"][1]["sends_per_second"], 0.0);
    let text = server.ctl("top").ok();
    assert!(text.contains("Busiest users:") && !text.contains('\x1b'), "{text}");
}

/// A terminal of 80 by 24 with a shell in it, on a tmux server of its own.
struct Tmux(String);

impl Tmux {
    fn start(server: &TestServer) -> Self {
        let tmux = Self(server.path("tmux.sock").display().to_string());
        let folder = server.path("").display().to_string();
        tmux.run(&["new-session", "-d", "-x", "80", "-y", "24", "-c", &folder, "sh"]);
        tmux
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut tmux = Command::new("tmux");
        tmux.args(["-u", "-f", "/dev/null", "-S", &self.0]).args(arguments).env_remove("NO_COLOR");
        tmux
    }

    fn run(&self, arguments: &[&str]) -> String {
        Output::from(self.command(arguments).output().unwrap()).ok()
    }

    /// The screen, once it has `words`.
    #[track_caller]
    fn shows(&self, words: &str) -> String {
        wait_for(words, || {
            thread::sleep(Duration::from_millis(50));
            Some(self.run(&["capture-pane", "-p", "-e"])).filter(|screen| screen.contains(words))
        })
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        let _ = self.command(&["kill-server"]).output();
    }
}

#[tokio::test]
#[ignore = "needs tmux"]
async fn on_a_terminal_it_follows_resizes_and_restarts_and_leaves_no_trace() {
    let mut server = TestServer::spawn("");
    let ann = server.user("ann").await;
    let group = ann.create_group("general").await;
    let (tmux, top) = (Tmux::start(&server), format!("{} top", binary("conclavectl").display()));
    for (prefix, key) in [("", "q"), ("NO_COLOR=1 ", "C-c")] {
        ann.send(group, "hello").await;
        let line = format!(
            "clear; was=$(stty -g); {prefix}{top}; echo exit $? $(test $was = $(stty -g) && echo sane)"
        );
        tmux.run(&["send-keys", &line, "Enter"]);
        assert_eq!(tmux.shows("general").contains('\x1b'), prefix.is_empty());

        server.kill();
        assert!(!tmux.shows("the server is not running").contains("general"));
        server.start();
        tmux.shows("ok, up");
        for (columns, rows) in [("5", "2"), ("120", "40")] {
            tmux.run(&["resize-window", "-x", columns, "-y", rows]);
        }
        tmux.shows(&format!("{}q to leave", " ".repeat(70)));

        tmux.run(&["send-keys", key]);
        assert!(!tmux.shows("exit 0 sane").contains("Sends"));
        assert_eq!(tmux.run(&["display", "-p", "#{alternate_on} #{cursor_flag}"]), "0 1\n");
        tmux.run(&["resize-window", "-x", "80", "-y", "24"]);
    }
}

#[test]
#[ignore = "needs tmux"]
fn it_ends_when_its_terminal_closes_even_with_no_signal() {
    let server = TestServer::spawn("");
    let (tmux, program) = (Tmux::start(&server), binary("conclavectl").display());
    let line = format!("setsid -w sh -c 'timeout -s KILL 300 {program} top; echo $? > status'");
    tmux.run(&["send-keys", &line, "Enter"]);
    tmux.shows("q to leave");
    drop(tmux);
    wait_for("top to end", || server.path("status").exists().then_some(()));
}
