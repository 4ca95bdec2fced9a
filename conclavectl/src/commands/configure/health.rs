use anyhow::{Result, ensure};
use conclave_proto::admin::{Health, StatusRequest};
use serde_json::json;

use crate::context::Context;

/// Succeed only if the server is answering and can write, for a container's health check
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl health || echo 'The chat needs attention.'")]
pub(crate) struct Command;

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        let health = context.call(StatusRequest {})?.health;
        ensure!(
            health == Health::Ok.as_str(),
            "the server's health is \"{health}\"; see `conclavectl status`"
        );
        context.output.show(&json!({ "health": health }), |_| "The server is healthy.".into())
    }
}
