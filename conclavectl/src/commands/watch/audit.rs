use anyhow::Result;
use conclave_proto::admin::AuditRequest;

use crate::commands::filter::Filter;
use crate::context::Context;
use crate::output::human;

/// Show who changed what with conclavectl, newest first
///
/// The server keeps the last 10,000 entries.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conclavectl audit --limit 20\n  conclavectl audit --search 'user delete'"
)]
pub(crate) struct Command {
    #[command(flatten)]
    filter: Filter,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let Filter { search, limit } = self.filter;
        context.list(
            &context.call(AuditRequest { limit, search })?.entries,
            "No audit entries.",
            &[
                ("WHEN", |entry| human::date(entry.at)),
                ("WHO", |entry| format!("{} (uid {})", entry.actor, entry.uid)),
                ("ACTION", |entry| entry.action.clone()),
                ("TARGET", |entry| entry.target.clone()),
            ],
        )
    }
}
