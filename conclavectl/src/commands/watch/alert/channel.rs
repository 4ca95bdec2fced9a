//! Delivering a note or a heartbeat. No error here quotes a URL or a command: they hold secrets.

use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::{Deserialize, Serialize};
use serde_json::json;
use ureq::AsSendBody;
use ureq::http::{Request, Uri, request};

use super::finding::Notification;
use crate::failure::Usage;
use crate::output::human;
use crate::web::{self, TransportError};

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    /// Plain text, as ntfy takes it
    Text,
    /// An object with `text` and `content`, for chat webhooks
    Json,
}

pub(super) enum Channel {
    Post(SecretUrl, Format),
    Exec(String),
}

/// Identifies a channel in the state file, without its secret URL or command.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ChannelKind {
    Notify,
    Exec,
}

impl Channel {
    pub(super) fn kind(&self) -> ChannelKind {
        match self {
            Self::Post(..) => ChannelKind::Notify,
            Self::Exec(_) => ChannelKind::Exec,
        }
    }

    pub(super) fn send(&self, notification: &Notification, timeout: Duration) -> Result<()> {
        match self {
            Self::Post(url, format) => {
                url.post(notification, *format, timeout).context("cannot post to the --notify URL")
            }
            Self::Exec(command) => {
                run(command, notification, timeout).context("the --exec command failed")
            }
        }
    }
}

/// It has neither `Display` nor `Debug`, so that it can't be printed by accident.
pub(super) struct SecretUrl(Uri);

impl SecretUrl {
    pub(super) fn parse(text: String) -> Result<Self, Usage> {
        let is_web = |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https"));
        let uri = text.trim().parse().ok().filter(is_web);
        uri.map(Self).ok_or(Usage("--notify and --heartbeat take a whole URL, from https:// on"))
    }

    pub(super) fn ping(&self, timeout: Duration) -> Result<()> {
        call(Request::get(&self.0), (), timeout).context("cannot fetch the --heartbeat URL")
    }

    fn post(&self, notification: &Notification, format: Format, timeout: Duration) -> Result<()> {
        let request = Request::post(&self.0);
        match format {
            Format::Text => {
                let request = request
                    .header("content-type", "text/plain; charset=utf-8")
                    .header("priority", if notification.is_urgent() { "high" } else { "default" });
                call(request, notification.text(), timeout)
            }
            Format::Json => {
                let (mut body, text) = (json!(notification), without_markup(&notification.text()));
                (body["text"], body["content"]) = (json!(text), json!(text));
                call(request.header("content-type", "application/json"), body.to_string(), timeout)
            }
        }
    }
}

/// Chat services turn these into mentions and disguised links.
fn without_markup(text: &str) -> String {
    text.replace('<', "‹").replace('>', "›").replace('@', "@\u{200b}").replace("](", "] (")
}

fn call(request: request::Builder, body: impl AsSendBody, timeout: Duration) -> Result<()> {
    let agent = web::client(None).timeout_global(Some(timeout)).build().new_agent();
    let reply = agent.run(request.body(body)?).map_err(|error| {
        anyhow!("{}; check the URL and the network", TransportError::new(error, timeout))
    })?;
    let status = reply.status();
    let remedy = match status.as_u16() {
        200..300 => return Ok(()),
        300..400 => "give the URL that it leads to",
        429 | 500.. => "it may work later",
        _ => "check the URL, and --format",
    };
    bail!("it answered {status}; {remedy}")
}

/// The note is never part of the command line, so the shell can't take any of it for a command.
fn run(command: &str, notification: &Notification, timeout: Duration) -> Result<()> {
    let mut child = Command::new("/bin/sh")
        .args(["-c", command])
        .env("CONCLAVE_SUBJECT", notification.title())
        .env_remove("CONCLAVE_ALERT_NOTIFY")
        .env_remove("CONCLAVE_ALERT_HEARTBEAT")
        .stdin(Stdio::piped())
        .stdout(io::stderr())
        .process_group(0)
        .spawn()
        .context("cannot start /bin/sh")?;
    // A note fits the pipe, and a command that wants only the subject needn't read it.
    if let Some(mut stdin) = child.stdin.take() {
        let _ = stdin.write_all(notification.text().as_bytes());
    }
    let started = Instant::now();
    while started.elapsed() < timeout {
        if let Some(status) = child.try_wait()? {
            ensure!(status.success(), "it ended with {status}; try it with --test");
            return Ok(());
        }
        thread::sleep(Duration::from_millis(20));
    }
    let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
    child.wait()?;
    bail!("it was stopped after {}; mend it, or raise --timeout", human::period(timeout.as_secs()))
}
