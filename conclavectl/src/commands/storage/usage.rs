use anyhow::Result;
use conclave_proto::admin::{DiskState, DiskUsage, UsageRequest};

use crate::commands::community::quota;
use crate::commands::watch::history::describe_forecast;
use crate::context::Context;
use crate::output::{Text, human};

/// Show what takes the disk: the database, its backups, and the largest users and groups
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl usage --limit 20")]
pub(crate) struct Command {
    /// List this many users and groups, or 0 for all
    #[arg(long, value_name = "N", default_value_t = 10)]
    limit: u32,
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        context.show(&context.call(UsageRequest { limit: self.limit })?, describe)
    }
}

fn describe(usage: &DiskUsage) -> Text {
    let shrinking = if usage.deleting { "; a deletion is under way" } else { "" };
    let backups = format!(
        "{} in {}, on {} disk ({})",
        human::bytes(usage.backup_bytes),
        human::count(usage.backups, "file"),
        if usage.backups_share_disk { "the same" } else { "another" },
        usage.backup_directory
    );
    let [database, replaced] = [usage.database_bytes, usage.replaced_bytes].map(human::bytes);
    let path = &usage.database_path;
    let mut facts = vec![
        ("Disk", disk(usage)),
        ("Reserve", human::bytes(usage.disk_reserve_bytes)),
        ("Forecast", describe_forecast(usage.forecast.as_ref())),
        ("Database", format!("{database} ({path}){shrinking}")),
        ("WAL", human::bytes(usage.wal_bytes)),
        ("Backups", backups),
    ];
    if usage.replaced_bytes > 0 {
        facts.push(("Replaced", format!("{replaced}; delete {path}.replaced-* once all is well")));
    }
    Text::default()
        .facts(facts)
        .section(
            "Largest users",
            &usage.users,
            &[
                ("ID", |user| user.id.to_string()),
                ("USERNAME", |user| user.username.clone()),
                ("STORED", |user| human::bytes(user.stored_bytes)),
                ("QUOTA", quota::limit),
            ],
        )
        .section(
            "Largest groups",
            &usage.groups,
            &[
                ("ID", |group| group.id.to_string()),
                ("NAME", |group| group.name.clone()),
                ("MESSAGES", |group| group.messages.to_string()),
                ("SIZE", |group| human::bytes(group.message_bytes)),
            ],
        )
}

fn disk(usage: &DiskUsage) -> String {
    let verdict = match usage.disk_state.as_deref().map(str::parse) {
        None => return "can't be measured".to_owned(),
        Some(Ok(DiskState::Full)) => "; FULL, so new messages are refused",
        Some(Ok(DiskState::Low)) => "; running low",
        Some(_) => "",
    };
    let [free, total] = [usage.disk_free_bytes, usage.disk_total_bytes].map(human::bytes);
    format!("{free} free of {total}{verdict}")
}
