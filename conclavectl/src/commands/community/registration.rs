use anyhow::Result;
use conclave_proto::admin::{Registration, RegistrationRequest, SetRegistrationRequest};

use crate::context::Context;
use crate::output::{Text, human};

/// Show or change who may register
///
/// A change overrides the config file at once, and lasts across restarts.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conclavectl registration token-only\n  conclavectl registration approval\n  conclavectl registration reset"
)]
pub(crate) struct Command {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the mode in force and where it comes from (the default)
    Show,
    /// Let anyone register
    Open,
    /// Let anyone register, but hold each account until you approve it; a token skips the wait
    Approval,
    /// Require a token
    TokenOnly,
    /// Let nobody register, even with a token
    Closed,
    /// Return to what the config file says
    Reset,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let set = |mode: Option<&str>| {
            context.call(SetRegistrationRequest { mode: mode.map(str::to_owned) })
        };
        let registration = match self.action.unwrap_or(Action::Show) {
            Action::Show => context.call(RegistrationRequest {}),
            Action::Open => set(Some("open")),
            Action::Approval => set(Some("approval")),
            Action::TokenOnly => set(Some("token-only")),
            Action::Closed => set(Some("closed")),
            Action::Reset => set(None),
        };
        context.output.show(&registration?, |now| {
            let advice = match (now.mode.as_str(), now.source.as_str(), now.usable_tokens) {
                ("closed", "config", _) | ("token-only", _, 0) => {
                    Some("To let someone in, run `conclavectl token create`.".into())
                }
                ("token-only", _, tokens) => {
                    Some(format!("{} can be used.", human::count(tokens, "token")))
                }
                ("approval", ..) => {
                    Some("New accounts wait in `conclavectl user list --pending`.".into())
                }
                _ => None,
            };
            Text::from(format!("Registration is {}.", summary(now))).lines(advice)
        })
    }
}

pub(in crate::commands) fn summary(
    Registration { mode, source, config_mode, .. }: &Registration,
) -> String {
    match source.as_str() {
        "override" => format!("{mode}, by an override (the config says {config_mode})"),
        _ => format!("{mode}, as the config says"),
    }
}
