use anyhow::Result;
use conclave_proto::admin::KeyPackagesRequest;

use crate::commands::filter::Filter;
use crate::context::Context;

/// Count each user's key packages
///
/// A user with none can't be invited. Clients upload more when they log in.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl key-packages --low")]
pub(crate) struct Command {
    /// Only users with no last-resort package and at most two regular ones
    #[arg(long)]
    low: bool,
    #[command(flatten)]
    filter: Filter,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let Self { low, filter: Filter { search, limit } } = self;
        let if_empty = match (search.is_empty(), low) {
            (false, _) => "No users match.",
            (true, true) => "No user is low on key packages.",
            (true, false) => "No users.",
        };
        context.list(
            &context.call(KeyPackagesRequest { low, search, limit })?.users,
            if_empty,
            &[
                ("USERNAME", |user| user.username.clone()),
                ("REGULAR", |user| user.regular.to_string()),
                ("LAST-RESORT", |user| user.last_resort.to_string()),
            ],
        )
    }
}
