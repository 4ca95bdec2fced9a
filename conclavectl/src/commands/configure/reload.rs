use anyhow::Result;
use conclave_proto::admin::{ReloadRequest, Reloaded};

use crate::context::Context;
use crate::output::{self, Text, human};

/// Apply changes to the config file and a renewed certificate, dropping no connection
///
/// If the file or the certificate is bad, the server keeps the old ones. SIGHUP does the same, but
/// can't report back.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl config check && conclavectl reload")]
pub(crate) struct Command;

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let reloaded = context.call(ReloadRequest {})?;
        output::warn(&reloaded.warnings);
        context.show(
            &reloaded,
            |Reloaded { applied, needs_restart, certificate_expires_at, .. }| {
                let keys = |label, keys: &[String]| {
                    (!keys.is_empty()).then(|| format!("{label}: {}", keys.join(", ")))
                };
                Text::from(if applied.is_empty() && needs_restart.is_empty() {
                    "Reloaded; no setting has changed."
                } else {
                    "Reloaded."
                })
                .lines(keys("Now in force", applied))
                .lines(keys("Needs a restart", needs_restart))
                .lines(
                    certificate_expires_at
                        .map(|end| format!("Certificate expiry: {}", human::moment(end))),
                )
            },
        )
    }
}
