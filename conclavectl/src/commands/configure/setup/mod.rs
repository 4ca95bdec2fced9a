//! From a fresh install to a server that people can register on.
//!
//! The [`answers`] become a [`plan`], which is shown, carried out, and undone unless a [`probe`]
//! finds the restarted [`service`] answering.

mod answers;
mod config_text;
mod plan;
mod probe;
mod replacement;
mod service;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow};
use conclave_proto::admin::{
    CreateTokenRequest, CreatedToken, PublicAddressRequest, RecordSetupRequest,
    RegistrationRequest, ReloadRequest,
};
use conclave_server::config::{Config, parse_duration};
use conclave_server::offline;
use conclave_server::toolkit::{RegistrationMode, Timestamp};
use serde::Serialize;

use crate::commands::community::register_lines::RegisterLines;
use crate::commands::community::registration::{self, override_of};
use crate::context::Context;
use crate::interrupt;
use crate::output::{self, Text, human};
use answers::{Answers, Tls};
use config_text::ConfigText;
use plan::Plan;
use service::Service;

const TOKEN_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// Set up TLS and registration, restart the server, and invite the first user
///
/// It asks for whatever the flags don't say, and shows its changes before it makes them. If the
/// server doesn't answer afterwards, the old config is put back. It is safe to run again.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  conclavectl setup
  conclavectl setup --domain chat.example.org --tls auto --accept-terms --yes
  conclavectl setup --domain 203.0.113.7 --tls auto --accept-terms
  conclavectl setup --domain chat.example.org --tls files --cert fullchain.pem --key privkey.pem
  conclavectl setup --domain chat.example.org --tls proxy --registration open --dry-run")]
pub(crate) struct Command {
    #[command(flatten)]
    flags: answers::Flags,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    /// How long to wait for the server to answer, with its certificate
    #[arg(long, value_name = "DURATION", default_value = "2min", value_parser = parse_duration)]
    wait: Duration,
    /// A shell command that restarts the server, where systemd doesn't run it
    #[arg(long, value_name = "COMMAND")]
    restart_command: Option<String>,
}

#[derive(Serialize)]
struct Report {
    config_path: PathBuf,
    changes: Vec<plan::Change>,
    dry_run: bool,
    restarted: bool,
    /// Absent until the server has answered.
    #[serde(flatten)]
    invitation: Option<Invitation>,
}

#[derive(Serialize)]
struct Invitation {
    url: String,
    listen_address: SocketAddr,
    registration: &'static str,
    token: Option<String>,
    token_expires_at: Option<Timestamp>,
    /// The line for the client 0.1.0.
    register_command: Option<String>,
    register_commands: Option<RegisterLines>,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let config = ConfigText::read(context.config.as_deref())?;
        let service = Service::find(&config.path, self.restart_command);
        let overridden = registration_override(context);
        let answers = self.flags.complete(&config, overridden, context.yes)?;
        let plan = Plan::new(&config, &answers, &service, overridden)?;
        output::warn(&plan.warnings);

        let mut report = Report {
            config_path: config.path.clone(),
            changes: plan.changes.clone(),
            dry_run: self.dry_run,
            restarted: false,
            invitation: None,
        };
        let changes: Vec<_> = report.changes.iter().flat_map(plan::Change::lines).collect();
        if self.dry_run {
            let end = if changes.is_empty() { "would change" } else { "has changed yet" };
            let text = Text::default().lines(changes).line(format!("Nothing {end}."));
            return context.show(&report, |_| text);
        }
        if !changes.is_empty() {
            changes.iter().for_each(|line| output::note(line));
            context.confirm(service.restart_warning())?;
        }

        // Ctrl-C now ends only the wait for the server, so that the old config can be put back.
        interrupt::defer();
        let was_running = context.client().is_ok();
        plan.apply()?;
        let mut start = || {
            let in_force = was_running
                && !plan.changes_unit
                && context.call(ReloadRequest {}).is_ok_and(|now| now.needs_restart.is_empty());
            if !in_force {
                if matches!(service, Service::Manual) {
                    return Ok(None);
                }
                report.restarted = true;
                output::with_spinner("Restarting the server", || service.restart())?;
            }
            let answered = || probe::await_answer(context, &config.path, &answers, self.wait);
            output::with_spinner("Waiting for the server to answer", answered).map(Some)
        };
        match start() {
            Ok(Some(address)) => {
                service.enable()?;
                let invitation = invite(context, &answers, address);
                report.invitation = Some(invitation.context("the server is set up, but")?);
            }
            Ok(None) => {}
            Err(error) if !plan.changes_files() => return Err(error),
            Err(error) => {
                let restarted = report.restarted;
                let ending = roll_back(context, &plan, &service, restarted, was_running)
                    .unwrap_or_else(|error| format!("going back failed too: {error:#}"));
                return Err(anyhow!("{error:#}; {ending}"));
            }
        }
        context.show(&report, |report| describe(report, &answers))
    }
}

/// Asks the server, or reads a stopped one's database. If both fail, [`invite`] asks again once
/// the server runs.
fn registration_override(context: &Context) -> Option<RegistrationMode> {
    match context.call(RegistrationRequest {}) {
        Ok(registration) => override_of(&registration),
        Err(_) => Config::load(context.config.as_deref())
            .and_then(|loaded| offline::registration_override(&loaded.config))
            .unwrap_or_default(),
    }
}

/// Returns the state that things are in, for the end of an error message.
fn roll_back(
    context: &Context,
    plan: &Plan,
    service: &Service,
    restarted: bool,
    was_running: bool,
) -> Result<String> {
    plan.undo()?;
    let running = match (restarted, was_running) {
        (true, true) => service.restart(),
        (true, false) => service.stop(),
        (false, _) => context.call(ReloadRequest {}).map(drop),
    };
    running.context("the old config is back, but the server isn't")?;
    Ok("the old config is back".into())
}

fn invite(context: &Context, answers: &Answers, address: SocketAddr) -> Result<Invitation> {
    let overridden = override_of(&context.call(RegistrationRequest {})?);
    let wanted = answers.registration_override(overridden);
    if wanted != overridden {
        registration::set(context, wanted)?;
    }
    let mode = wanted.unwrap_or(answers.registration);
    let configured = context.call(PublicAddressRequest {}).ok().and_then(|public| public.url);
    let url = configured.unwrap_or_else(|| answers.url(address.port()));
    context.call(RecordSetupRequest { url: url.clone() })?;
    let request = CreateTokenRequest {
        max_uses: Some(1),
        expires_in_seconds: Some(TOKEN_LIFETIME.as_secs()),
        label: "setup".into(),
        rotate: false,
    };
    let takes_token = matches!(mode, RegistrationMode::TokenOnly | RegistrationMode::Approval);
    let created = takes_token.then(|| context.call(request)).transpose()?;
    let (token, token_expires_at) = created
        .map_or((None, None), |CreatedToken { token, expires_at, .. }| (Some(token), expires_at));
    let register_commands =
        (mode != RegistrationMode::Closed).then(|| RegisterLines::new(&url, token.as_deref()));
    Ok(Invitation {
        url,
        listen_address: address,
        registration: mode.as_str(),
        token,
        token_expires_at: token_expires_at.map(Timestamp::from),
        register_command: register_commands.as_ref().map(|lines| lines.with_password.clone()),
        register_commands,
    })
}

fn describe(report: &Report, answers: &Answers) -> Text {
    let Some(invitation) = &report.invitation else {
        return Text::from("The config is ready, but systemd doesn't run this server.")
            .line("Start or restart it yourself, and run the same command again for a token.");
    };
    let Invitation { url, listen_address, .. } = invitation;
    let mut text = match answers.tls {
        Tls::Proxy { .. } => Text::from(format!("The server answers at http://{listen_address}."))
            .line(format!("Have your proxy pass {url} on to it, then run `conclavectl doctor`."))
            .line("The package has examples for three proxies in /usr/share/conclave-server."),
        _ => Text::from(format!("The server answers at {url}.")),
    };
    text = match &invitation.register_commands {
        Some(commands) => text.line("").lines(commands.lines()),
        None => text.line("Nobody can register until you run `conclavectl registration reset`."),
    };
    text.lines(invitation.token_expires_at.map(human::relative).map(|end| {
        format!(
            "The token works once, and expires {end}. For more, run `conclavectl token create`."
        )
    }))
}
