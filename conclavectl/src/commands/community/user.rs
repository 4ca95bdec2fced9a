use anyhow::{Context as _, Result};
use conclave_proto::admin::*;
use conclave_server::toolkit::NameOrId;

use super::{approval, invite, quota};
use crate::commands::filter::Filter;
use crate::context::Context;
use crate::output::{self, Text, human};
use crate::prompt;

/// Look at users and act on them
///
/// A change takes effect at once, on open streams too.
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  conclavectl user list --search ann
  conclavectl user show id:7
  conclavectl user reset-password ann --generate")]
pub(crate) enum Command {
    /// List users
    List {
        #[command(flatten)]
        filter: Filter,
        /// Only suspended users
        #[arg(long)]
        suspended: bool,
        /// Only accounts that await approval
        #[arg(long, conflicts_with = "suspended")]
        pending: bool,
    },
    /// Show a user's groups, sessions, key packages and invites
    Show(UserArg),
    /// Let accounts that await approval log in
    #[command(after_help = "Example:\n  conclavectl user approve ann bob")]
    Approve(approval::Accounts),
    /// Delete accounts that await approval, which frees their names
    #[command(after_help = "Examples:
  conclavectl user reject spam1 spam2
  conclavectl user list --pending --search spam --json | jq -r '.[].username' | xargs conclavectl user reject --yes")]
    Reject(approval::Accounts),
    /// End a user's sessions, refuse their logins and cancel the invites that they sent
    Suspend(UserArg),
    /// Let a suspended user log in again
    Resume(UserArg),
    /// End a user's sessions
    Logout(UserArg),
    /// Set a new password and end the user's sessions
    ///
    /// The password comes from a prompt, or from the first line of stdin. If there is none, one is
    /// generated and shown once.
    ResetPassword {
        #[command(flatten)]
        target: UserArg,
        /// Generate the password without asking for one
        #[arg(long)]
        generate: bool,
    },
    Quota(quota::Command),
    /// Delete an account with its messages, key packages and invites
    ///
    /// Have an admin of each of their groups kick them first. Only a kick takes a group's keys from
    /// them, and clients can't kick an account that is gone.
    Delete(UserArg),
}

#[derive(clap::Args)]
pub(crate) struct UserArg {
    /// A username or an id; write id:7 if a user is named 7
    user: String,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let (done, changed) = match self {
            Self::List { filter: Filter { search, limit }, suspended, pending } => {
                let request = ListUsersRequest {
                    search,
                    limit,
                    suspended_only: suspended,
                    pending_only: pending,
                };
                return if pending {
                    approval::list(context, request)
                } else {
                    list(context, request)
                };
            }
            Self::Approve(accounts) => return accounts.approve(context),
            Self::Reject(accounts) => return accounts.reject(context),
            Self::Show(UserArg { user }) => {
                return context.output.show(&context.call(ShowUserRequest { user })?, describe);
            }
            Self::Suspend(UserArg { user }) => {
                ("Suspended", context.call(SuspendUserRequest { user, suspended: true })?)
            }
            Self::Resume(UserArg { user }) => {
                ("Resumed", context.call(SuspendUserRequest { user, suspended: false })?)
            }
            Self::Logout(UserArg { user }) => {
                ("Logged out", context.call(LogoutUserRequest { user })?)
            }
            Self::ResetPassword { target, generate } => {
                let user = confirmed(context, target, "replaces the password of")?;
                let password = if generate { None } else { prompt::new_password()? };
                ("Set a new password for", context.call(ResetPasswordRequest { user, password })?)
            }
            Self::Quota(command) => return command.run(context),
            Self::Delete(target) => {
                advise_kicking_first(context, &target)?;
                let user = confirmed(
                    context,
                    target,
                    "deletes for good the account, memberships and messages of",
                )?;
                ("Deleted", context.call(DeleteUserRequest { user })?)
            }
        };
        context.output.show(
            &changed,
            |UserChanged { username, sessions_ended, password, .. }| {
                Text::from(format!("{done} {username}."))
                    .lines(
                        (*sessions_ended > 0).then(|| {
                            format!("Ended {}.", human::count(*sessions_ended, "session"))
                        }),
                    )
                    .lines(
                        password
                            .as_ref()
                            .map(|password| format!("Password, shown this once: {password}")),
                    )
            },
        )
    }
}

fn advise_kicking_first(context: &Context, UserArg { user }: &UserArg) -> Result<()> {
    let memberships = context.call(ShowUserRequest { user: user.clone() })?.memberships;
    let groups: Vec<_> = memberships.into_iter().map(|group| group.group_name).collect();
    if !groups.is_empty() {
        output::note(&format!(
            "Have a group admin kick them first, from {}. Only a kick takes a group's keys from \
             them, and clients can't kick an account that is gone.",
            groups.join(", ")
        ));
    }
    Ok(())
}

/// Returns the user by id, so that the answer applies to the very one that it was about.
fn confirmed(context: &Context, UserArg { user }: UserArg, effect: &str) -> Result<String> {
    let User { id, username, .. } =
        context.call(ShowUserRequest { user })?.user.context("the reply has no user")?;
    context.confirm(&format!("This {effect} {username} (id {id})."))?;
    Ok(NameOrId::Id(id).to_string())
}

fn list(context: &Context, request: ListUsersRequest) -> Result<()> {
    context.output.list(
        &context.call(request)?.users,
        "No users.",
        &[
            ("ID", |user| user.id.to_string()),
            ("USERNAME", |user| user.username.clone()),
            ("STATE", state),
            ("GROUPS", |user| user.groups.to_string()),
            ("SESSIONS", |user| user.sessions.to_string()),
            ("REGISTERED", |user| human::relative(user.created_at)),
            ("ALIAS", |user| user.alias.clone()),
        ],
    )
}

fn describe(detail: &UserDetail) -> Text {
    let user = detail.user.clone().unwrap_or_default();
    Text::default()
        .facts([
            ("User", format!("{} (id {})", user.username, user.id)),
            ("State", state(&user)),
            ("Alias", user.alias),
            ("Registered", human::moment(user.created_at)),
            ("Fingerprint", detail.signing_key_fingerprint.clone()),
            (
                "Sessions",
                format!(
                    "{}, with {}",
                    user.sessions,
                    human::count(detail.open_streams, "open stream")
                ),
            ),
            (
                "Key packages",
                format!(
                    "{} regular, {} last-resort",
                    detail.regular_key_packages, detail.last_resort_key_packages
                ),
            ),
        ])
        .lines((!user.look_alikes.is_empty()).then(|| {
            format!("Looks like {}: the names differ only in case.", user.look_alikes.join(" and "))
        }))
        .section(
            "Groups",
            &detail.memberships,
            &[
                ("ID", |group| group.group_id.to_string()),
                ("NAME", |group| group.group_name.clone()),
                ("ROLE", |group| group.role.clone()),
            ],
        )
        .section("Pending invites", &detail.invites, invite::COLUMNS)
}

fn state(user: &User) -> String {
    match user {
        User { pending: true, .. } => "pending",
        User { suspended: true, .. } => "suspended",
        _ => "active",
    }
    .to_owned()
}
