use anyhow::Result;
use conclave_proto::admin::quota_request::Change;
use conclave_proto::admin::{QuotaRequest, UserUsage};
use conclave_server::config::parse_size;
use conclave_server::toolkit::SettingSource;

use crate::context::Context;
use crate::output::{Text, human};

/// Show or set how much a user may store
///
/// Beyond it their messages are refused, and beyond twice as much their commits too. Lowering a
/// quota deletes nothing.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  conclavectl user quota ann
  conclavectl user quota ann 5GiB
  conclavectl user quota ann default")]
pub(crate) struct Command {
    /// A username or an id
    user: String,
    /// A size such as 500MB, or "unlimited", or "default" for the config's user_quota
    #[arg(value_name = "SIZE", value_parser = parse_change)]
    change: Option<Change>,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let Self { user, change } = self;
        context.output.show(&context.call(QuotaRequest { user, change })?, describe)
    }
}

fn parse_change(text: &str) -> Result<Change, String> {
    match text {
        "unlimited" => Ok(Change::Unlimited(true)),
        "default" => Ok(Change::Reset(true)),
        size => parse_size(size)
            .map(Change::Bytes)
            .map_err(|error| format!(r#"{error}, or "unlimited" or "default""#)),
    }
}

fn describe(usage: &UserUsage) -> Text {
    let UserUsage { username, stored_bytes, quota_bytes, .. } = usage;
    let is_over = quota_bytes.is_some_and(|quota| *stored_bytes >= quota);
    Text::from(format!(
        "{username} has stored {}. Their quota is {}.",
        human::bytes(*stored_bytes),
        limit(usage)
    ))
    .lines(
        is_over.then_some("Their new messages are refused; `conclavectl group purge` frees space."),
    )
}

pub(crate) fn limit(usage: &UserUsage) -> String {
    let size = usage.quota_bytes.map_or("unlimited".to_owned(), human::bytes);
    match usage.quota_source.parse() {
        Ok(SettingSource::Config) => format!("{size} (default)"),
        _ => size,
    }
}
