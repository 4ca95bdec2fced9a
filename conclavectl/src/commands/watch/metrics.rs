use anyhow::Result;
use conclave_proto::admin::MetricsRequest;

use crate::context::Context;
use crate::output::Text;

/// Print the server's metrics as Prometheus text
///
/// To have Prometheus fetch them itself, set metrics_listen.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  conclavectl metrics | grep conclave_http_requests_total")]
pub(crate) struct Command;

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<()> {
        context.show(&context.call(MetricsRequest {})?, |metrics| {
            Text::default().lines(metrics.text.lines())
        })
    }
}
