use std::time::Duration;

use anyhow::Result;
use conclave_proto::admin::{
    CreateTokenRequest, CreatedToken, ListTokensRequest, PublicAddressRequest, RevokeTokenRequest,
    Token,
};
use conclave_server::toolkit::TokenState;

use super::register_lines::RegisterLines;
use super::{lookup, parse_lifetime};
use crate::context::Context;
use crate::output::{self, Text, human};

/// Issue and revoke registration tokens
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  conclavectl token create --uses 1 --expires 7d --label 'for Ann'
  conclavectl token list --active
  conclavectl token revoke 3")]
pub(crate) enum Command {
    /// Issue a token, which is shown this once
    ///
    /// If public_url is set, it also prints what the new user types, on stderr.
    Create(TokenOptions),
    /// List the tokens, the config file's among them, and who registered with each
    List {
        /// Only those that can still be used
        #[arg(long)]
        active: bool,
    },
    /// Revoke a token for good
    ///
    /// The config file's token has id 0, and stays revoked until the file holds another.
    Revoke {
        /// As `token list` shows it
        #[arg(value_parser = lookup::parse_id)]
        id: i64,
    },
    /// Revoke every token and issue a new one
    Rotate(TokenOptions),
}

#[derive(clap::Args)]
pub(crate) struct TokenOptions {
    /// How many registrations it is good for [default: any number]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    uses: Option<u32>,
    /// How long it lasts, such as 30min, 12h or 7d [default: for ever]
    #[arg(long, value_name = "DURATION", value_parser = parse_lifetime)]
    expires: Option<Duration>,
    /// A note to yourself
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Create(options) => issue(context, options, false),
            Self::Rotate(options) => {
                let tokens = context.call(ListTokensRequest {})?.tokens;
                let usable = tokens.into_iter().filter(is_active).count();
                let usable = human::count(usable, "usable token");
                context.confirm(&format!("This revokes {usable} for good."))?;
                issue(context, options, true)
            }
            Self::List { active } => list(context, active),
            Self::Revoke { id } => {
                context.client()?;
                context.confirm(&format!("This revokes token {id} for good."))?;
                let mut revoked = context.call(RevokeTokenRequest { id })?;
                output::warn(&revoked.warning);
                context.show(&revoked.tokens.pop(), |_| format!("Revoked token {id}."))
            }
        }
    }
}

#[derive(serde::Serialize)]
struct Issued {
    #[serde(flatten)]
    created: CreatedToken,
    register_commands: Option<RegisterLines>,
}

fn issue(context: &Context, options: TokenOptions, rotate: bool) -> Result<()> {
    let created = context.call(CreateTokenRequest {
        max_uses: options.uses,
        expires_in_seconds: options.expires.map(|lifetime| lifetime.as_secs()),
        label: options.label.unwrap_or_default(),
        rotate,
    })?;
    output::warn(&created.warning);
    // A server of an earlier release doesn't know this call.
    let url = context.call(PublicAddressRequest {}).ok().and_then(|address| address.url);
    let register_commands = url.map(|url| RegisterLines::new(&url, Some(&created.token)));
    let issued = Issued { created, register_commands };
    context.show(&issued, |Issued { created, .. }| {
        Text::default()
            .line_if(rotate, format!("Revoked {}.", human::count(created.revoked, "token")))
            .facts([
                ("Token", created.token.clone()),
                ("Id", created.id.to_string()),
                ("Uses", created.max_uses.map_or("unlimited".into(), |uses| uses.to_string())),
                ("Expires", human::moment_or(created.expires_at, "never")),
            ])
            .line("Copy the token now: the server keeps only its hash.")
    })?;
    // On stderr, because scripts pick the token out of stdout and must find it once.
    if let Some(commands) = issued.register_commands.filter(|_| !context.json) {
        commands.lines().iter().for_each(|line| output::note(line));
    }
    Ok(())
}

fn list(context: &Context, active_only: bool) -> Result<()> {
    let mut reply = context.call(ListTokensRequest {})?;
    reply.tokens.retain(|token| !active_only || is_active(token));
    output::warn(&reply.warning);
    context.list(
        &reply.tokens,
        if active_only { "No token can be used." } else { "No tokens." },
        &[
            ("ID", |token| token.id.to_string()),
            ("STATE", |token| token.state.clone()),
            ("USES", |Token { uses, max_uses, .. }| {
                max_uses.map_or(uses.to_string(), |max| format!("{uses} of {max}"))
            }),
            ("CREATED", |token| token.created_at.map_or("-".into(), human::relative)),
            ("EXPIRES", |token| token.expires_at.map_or("never".into(), human::relative)),
            ("USED BY", |token| match &token.usernames[..] {
                [first, second, rest @ ..] if rest.len() > 1 => {
                    format!("{first}, {second} and {} more", rest.len())
                }
                few => few.join(", "),
            }),
            ("LABEL", |token| token.label.clone()),
        ],
    )
}

fn is_active(token: &Token) -> bool {
    token.state.parse() == Ok(TokenState::Active)
}
