//! Checks that clients can connect.

use std::time::Duration;

use conclave_proto::admin::Finding;

use super::Verdict;
use crate::app::App;
use crate::config::Config;
use crate::model::Timestamp;
use crate::net;

const CERTIFICATE_NOTICE: Duration = Duration::from_secs(14 * 86_400);
const ENOUGH_CONNECTIONS: usize = 4096;

pub(super) fn examine(app: &App) -> Vec<Finding> {
    vec![
        certificate(app, app.clock.now()).of("certificate"),
        descriptors(&app.config()).of("descriptors"),
    ]
}

fn certificate(app: &App, now: Timestamp) -> Verdict {
    const RENEW: &str = "renew it, then run `conclavectl reload`";
    match app.tls.read().as_ref().map(|tls| tls.expires_at) {
        None => Verdict::Ok("TLS is off".into()),
        Some(end) if end <= now => Verdict::Failure(format!("expired at {end}"), RENEW),
        Some(end) if end <= now + CERTIFICATE_NOTICE => {
            Verdict::Warning(format!("expires at {end}"), RENEW)
        }
        Some(end) => Verdict::Ok(format!("valid until {end}")),
    }
}

fn descriptors(config: &Config) -> Verdict {
    let capacity = net::connection_capacity(config);
    let detail = format!("enough for {capacity} connections");
    if capacity < ENOUGH_CONNECTIONS.min(config.max_connections.get() as usize) {
        return Verdict::Warning(
            detail,
            "raise the hard limit: LimitNOFILE in the unit, or `ulimit -Hn`",
        );
    }
    Verdict::Ok(detail)
}
