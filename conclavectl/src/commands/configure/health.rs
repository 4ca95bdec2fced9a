use std::time::Duration;

use anyhow::{Result, ensure};
use conclave_proto::admin::{Health, StatusRequest};
use serde_json::json;

use crate::context::Context;

/// Whoever runs a health check needs an answer, even if the server hangs.
const TIMEOUT: Duration = Duration::from_secs(10);

/// Succeed only if the server is answering and can write, for a container's health check
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl health || echo 'The chat needs attention.'")]
pub(crate) struct Command;

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let health = context.client()?.call_within(TIMEOUT, StatusRequest {})?.health;
        ensure!(
            health == Health::Ok.as_str(),
            "the server's health is \"{health}\"; see `conclavectl status`"
        );
        context.show(&json!({ "health": health }), |_| "The server is healthy.")
    }
}
