use anyhow::{Context as _, Result};
use conclave_proto::admin::*;

use super::invite;
use super::user::Who;
use crate::cli::Filter;
use crate::context::Context;
use crate::output::{Text, human};

/// Look at groups and act on them
#[derive(clap::Subcommand)]
#[command(
    after_help = "Examples:\n  conclavectl group show general\n  conclavectl group promote general ann"
)]
pub(crate) enum Command {
    /// List groups
    List(Filter),
    /// Show a group's members, messages and invites
    Show(Which),
    /// Make a member an admin
    Promote(Pair),
    /// Delete a group with its messages and invites
    Delete(Which),
}

#[derive(clap::Args)]
pub(crate) struct Which {
    /// A group name or an id; write id:7 if a group is named 7
    group: String,
}

#[derive(clap::Args)]
pub(crate) struct Pair {
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    who: Who,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let (changed, outcome) = match self {
            Self::List(filter) => return list(context, filter),
            Self::Show(Which { group }) => {
                return context.output.show(&context.call(ShowGroupRequest { group })?, describe);
            }
            Self::Promote(Pair { which: Which { group }, who: Who { user } }) => {
                (context.call(PromoteRequest { group, user })?, "is now an admin of")
            }
            Self::Delete(which) => (delete(context, which)?, "Deleted"),
        };
        context.output.show(&changed, |GroupChanged { name, username, .. }| match username {
            Some(username) => format!("{username} {outcome} {name}.").into(),
            None => format!("{outcome} {name}.").into(),
        })
    }
}

fn delete(context: &Context, Which { group }: Which) -> Result<GroupChanged> {
    let Group { id, name, member_count, messages, .. } =
        context.call(ShowGroupRequest { group })?.group.context("the reply has no group")?;
    let (members, messages) =
        (human::count(member_count, "member"), human::count(messages, "message"));
    context.confirm(&format!(
        "This deletes {name} (id {id}) for good, with {members} and {messages}."
    ))?;
    context.call(DeleteGroupRequest { group: format!("id:{id}") })
}

fn list(context: &Context, Filter { search, limit }: Filter) -> Result<()> {
    context.output.list(
        &context.call(ListGroupsRequest { search, limit })?.groups,
        "No groups.",
        &[
            ("ID", |group| group.id.to_string()),
            ("NAME", |group| group.name.clone()),
            ("MEMBERS", |group| group.member_count.to_string()),
            ("MESSAGES", |group| group.messages.to_string()),
            ("SIZE", |group| human::bytes(group.message_bytes)),
            ("KEPT", |group| human::expiry(group.effective_expiry_seconds)),
            ("ALIAS", |group| group.alias.clone()),
        ],
    )
}

fn describe(detail: &GroupDetail) -> Text {
    let group = detail.group.clone().unwrap_or_default();
    let chosen_by =
        if group.expiry_seconds >= 0 && group.expiry_seconds == group.effective_expiry_seconds {
            "group"
        } else {
            "server"
        };
    let behind: Vec<_> =
        detail.members.iter().filter(|member| member.unfetched > Some(0)).collect();
    Text::default()
        .facts([
            ("Group", format!("{} (id {})", group.name, group.id)),
            ("Alias", group.alias),
            ("Created", human::moment(group.created_at)),
            (
                "Messages",
                format!(
                    "{} ({}); the last number is {}",
                    group.messages,
                    human::bytes(group.message_bytes),
                    detail.last_sequence_num
                ),
            ),
            (
                "Kept",
                format!(
                    "{} (the {chosen_by}'s setting)",
                    human::expiry(group.effective_expiry_seconds)
                ),
            ),
        ])
        .section(
            "Members",
            &detail.members,
            &[
                ("ID", |member| member.user_id.to_string()),
                ("USERNAME", |member| member.username.clone()),
                ("ROLE", |member| member.role.clone()),
                ("JOINED", |member| human::relative(member.joined_at)),
            ],
        )
        .section(
            "Holding back deletion",
            &behind,
            &[
                ("USERNAME", |member| member.username.clone()),
                ("UNFETCHED", |member| member.unfetched.unwrap_or(0).to_string()),
            ],
        )
        .section("Pending invites", &detail.invites, invite::COLUMNS)
}
