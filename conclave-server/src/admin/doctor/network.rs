//! Checks that clients can connect.

use std::time::Duration;

use conclave_proto::admin::Finding;

use super::Outcome;
use crate::app::App;
use crate::config::Config;
use crate::model::Timestamp;
use crate::net;
use crate::net::acme::Report;

const CERTIFICATE_NOTICE: Duration = Duration::from_secs(14 * 86_400);
const ENOUGH_CONNECTIONS: usize = 4096;

pub(super) fn examine(app: &App) -> Vec<Finding> {
    let (expires_at, now) = (app.tls.read().as_ref().map(|tls| tls.expires_at), app.clock.now());
    let certificate = match &app.acme {
        Some(acme) => automatic_certificate(expires_at, acme.report(), now),
        None => certificate_from_files(expires_at, now),
    };
    vec![certificate.of("certificate"), descriptors(&app.config()).of("descriptors")]
}

/// Short-lived certificates are always near their end, so only a failed renewal is a warning.
fn automatic_certificate(expires_at: Option<Timestamp>, report: Report, now: Timestamp) -> Outcome {
    const WAIT: &str = "wait a minute for the authority; no client can connect until then";
    let Report { next_attempt, last_error } = report;
    let (usable, state) = match expires_at {
        None => (false, "none yet".to_owned()),
        Some(end) if end <= now => (false, format!("expired at {end}")),
        Some(end) => (true, format!("valid until {end}")),
    };
    let next = if next_attempt <= now { "now".to_owned() } else { format!("at {next_attempt}") };
    match last_error {
        None if usable => Outcome::Ok(format!("{state}; renews {next}")),
        None if next_attempt <= now => Outcome::Warning(format!("{state}; asking for one"), WAIT),
        None => Outcome::Failure(
            format!("{state}; next attempt {next}"),
            "run `conclavectl reload` to ask for one now",
        ),
        Some(last_error) => {
            let outcome = if usable { Outcome::Warning } else { Outcome::Failure };
            outcome(
                format!("{state}; {}; next attempt {next}", last_error.reason),
                last_error.remedy(),
            )
        }
    }
}

fn certificate_from_files(expires_at: Option<Timestamp>, now: Timestamp) -> Outcome {
    const RENEW: &str = "renew it, then run `conclavectl reload`";
    match expires_at {
        None => Outcome::Ok("TLS is off".into()),
        Some(end) if end <= now => Outcome::Failure(format!("expired at {end}"), RENEW),
        Some(end) if end <= now + CERTIFICATE_NOTICE => {
            Outcome::Warning(format!("expires at {end}"), RENEW)
        }
        Some(end) => Outcome::Ok(format!("valid until {end}")),
    }
}

fn descriptors(config: &Config) -> Outcome {
    let capacity = net::connection_capacity(config);
    let detail = format!("enough for {capacity} connections");
    if capacity < ENOUGH_CONNECTIONS.min(config.max_connections.get() as usize) {
        return Outcome::Warning(
            detail,
            "raise the hard limit: LimitNOFILE in the unit, or `ulimit -Hn`",
        );
    }
    Outcome::Ok(detail)
}
