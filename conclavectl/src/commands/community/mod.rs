//! Looking after users and groups.

mod approval;
pub(super) mod group;
pub(super) mod invite;
pub(super) mod key_packages;
pub(super) mod purge;
pub(super) mod quota;
pub(super) mod registration;
pub(super) mod token;
pub(super) mod user;

use anyhow::Result;

use crate::context::Context;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Registration(registration::Command),
    #[command(subcommand)]
    Token(token::Command),
    #[command(subcommand)]
    User(user::Command),
    #[command(subcommand)]
    Group(group::Command),
    #[command(subcommand)]
    Invite(invite::Command),
    KeyPackages(key_packages::Command),
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        match self {
            Self::Registration(command) => command.run(context),
            Self::Token(command) => command.run(context),
            Self::User(command) => command.run(context),
            Self::Group(command) => command.run(context),
            Self::Invite(command) => command.run(context),
            Self::KeyPackages(command) => command.run(context),
        }
    }
}
