mod sample;
mod screen;

use std::io::{self, IsTerminal};
use std::sync::mpsc;
use std::time::Duration;
use std::{process, thread};

use anyhow::{Context as _, Result};
use conclave_proto::admin::{Activity, ActivityRequest};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};

use crate::client::Client;
use crate::context::Context;
use crate::interrupt;
use sample::Sample;
use screen::Screen;

const INTERVAL: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(10);
/// How soon a new sample or a signal is noticed.
const POLL: Duration = Duration::from_millis(100);

/// Watch the traffic live, and see who is behind it
///
/// Press q to leave. Without a terminal, or with --json, it measures for a second and prints that.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  conclavectl top\n  conclavectl top --json | jq '.users[0]'")]
pub(crate) struct Command;

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let server = context.client()?;
        let first = server.call_within(TIMEOUT, ActivityRequest {})?;
        if context.json || !io::stdout().is_terminal() || !io::stdin().is_terminal() {
            return context.show(&Sample::between(&first, next(&server)?), Sample::describe);
        }
        interrupt::defer();
        thread::spawn(exit_when_terminal_closes);
        let watched = ratatui::try_init()
            .and_then(|terminal| watch(terminal, Screen::new(first), &spawn_poller(server)));
        let restored = ratatui::try_restore();
        watched.and(restored).context("cannot draw on this terminal; try `conclavectl top | cat`")
    }
}

/// Once the terminal is gone, crossterm reads it in a loop and never returns, and SIGHUP may not come.
fn exit_when_terminal_closes() {
    while io::stdin().is_terminal() {
        thread::sleep(POLL);
    }
    process::exit(0);
}

fn next(server: &Client) -> Result<Activity> {
    thread::sleep(INTERVAL);
    server.call_within(TIMEOUT, ActivityRequest {})
}

/// Asks on another thread, so that the keys work while the server hangs. Each call connects anew,
/// and so finds a server that was restarted.
fn spawn_poller(server: Client) -> mpsc::Receiver<Result<Activity>> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || while sender.send(next(&server)).is_ok() {});
    receiver
}

fn watch(
    mut terminal: DefaultTerminal,
    mut screen: Screen,
    answers: &mpsc::Receiver<Result<Activity>>,
) -> io::Result<()> {
    let mut is_stale = true;
    while !interrupt::is_requested() {
        for answer in answers.try_iter() {
            screen.update(answer);
            is_stale = true;
        }
        if is_stale {
            terminal.draw(|frame| screen.draw(frame))?;
        }
        // Any other event may be a resize.
        is_stale = event::poll(POLL)?;
        if is_stale && matches!(event::read()?, Event::Key(key) if quits(key)) {
            break;
        }
    }
    Ok(())
}

fn quits(key: KeyEvent) -> bool {
    match key.code {
        KeyCode::Char('q' | 'Q') | KeyCode::Esc => true,
        KeyCode::Char('c') => key.modifiers.contains(KeyModifiers::CONTROL),
        _ => false,
    }
}
