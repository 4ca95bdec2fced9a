use anyhow::Result;
use conclave_proto::admin::{CleanupPolicy, CleanupPolicyRequest, CleanupReport, CleanupRequest};

use crate::context::Context;
use crate::job::Job;
use crate::output::{self, Text, human};

const NEEDS_RELOAD: &str =
    "the config has another policy, which is not in force until `conclavectl reload`";

/// Show the retention policy and its schedule, preview it, or apply it now
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  conclavectl cleanup --dry-run\n  conclavectl cleanup --now")]
pub(crate) struct Command {
    /// Count what would be deleted
    #[arg(long, conflicts_with = "now")]
    dry_run: bool,
    /// Delete what has expired
    #[arg(long)]
    now: bool,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let Self { dry_run, now } = self;
        if !dry_run && !now {
            let policy = context.call(CleanupPolicyRequest {})?;
            output::warn(policy.needs_reload.then_some(NEEDS_RELOAD));
            return context.show(&policy, describe_policy);
        }
        let report = Job::deleting("Cleaning up", dry_run)
            .call(&context.client()?, CleanupRequest { dry_run })?;
        output::warn(report.needs_reload.then_some(NEEDS_RELOAD));
        context.show(&report, describe_report)
    }
}

fn describe_policy(policy: &CleanupPolicy) -> Text {
    let kept = human::expiry(policy.retention_seconds);
    let own = human::count(policy.groups_with_expiry, "group");
    Text::default().facts([
        ("Messages kept", format!("{kept} (own expiry in {own})")),
        ("Commits kept", format!("the newest {} of each group, regardless", policy.keep_commits)),
        ("Sessions last", human::period(policy.session_ttl_seconds)),
        ("Invites last", human::period(policy.invite_ttl_seconds)),
        ("Interval", human::period(policy.interval_seconds)),
        ("Last cleanup", human::moment_or(policy.last_cleanup_at, "never")),
        ("Next cleanup", human::moment_or(policy.next_cleanup_at, "not scheduled")),
    ])
}

fn describe_report(report: &CleanupReport) -> Text {
    let what = format!(
        "{} ({}), {}, {}, {} and {}",
        human::count(report.messages, "message"),
        human::bytes(report.message_bytes),
        human::count(report.sessions, "session"),
        human::count(report.invites, "invite"),
        human::count(report.pending_users, "waiting account"),
        human::count(report.join_requests, "join request"),
    );
    let text = Text::from(human::deletion("cleanup", report.dry_run, &what, report.bytes_freed));
    let later = report.messages_after_reload.filter(|_| report.dry_run);
    let later = later.map(|messages| human::count(messages, "message"));
    text.lines(later.map(|messages| format!("After a reload, it would delete {messages}.")))
}
