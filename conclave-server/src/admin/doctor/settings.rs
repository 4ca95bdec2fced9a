//! Checks of the config file, and of settings that put the server at risk.

use conclave_proto::admin::{Finding, Status};

use super::Outcome;
use crate::app::App;
use crate::config::{Config, Loaded};
use crate::model::RegistrationMode;

pub(super) fn examine(app: &App, status: &Status) -> Vec<Finding> {
    let config = app.config();
    let risks = risky_settings(app, &config, status).map(|risk| risk.of("settings"));
    [config_file(&config).of("config file")].into_iter().chain(risks).collect()
}

/// Whether the next start would succeed, and with the settings now in force.
fn config_file(running: &Config) -> Outcome {
    if !running.is_configured() {
        return Outcome::Ok("none; the defaults are in force".into());
    }
    let Loaded { config, warnings } =
        match running.load_again().and_then(|loaded| loaded.config.check().map(|()| loaded)) {
            Ok(loaded) => loaded,
            Err(error) => {
                return Outcome::Failure(
                    format!("{error:#}"),
                    "mend that, or the next start will fail",
                );
            }
        };
    let changes = running.reloaded(config);
    let changed = [changes.applied, changes.needs_restart].concat().join(", ");
    if !changed.is_empty() {
        Outcome::Warning(
            format!("changed but not in force: {changed}"),
            "run `conclavectl reload`, which names what needs a restart",
        )
    } else if !warnings.is_empty() {
        Outcome::Warning(warnings.join("; "), "correct it, then run `conclavectl reload`")
    } else if let Some(path) = running.source() {
        Outcome::Ok(format!("{} is in force", path.display()))
    } else {
        Outcome::Ok("none; the environment's settings are in force".into())
    }
}

fn risky_settings(app: &App, config: &Config, status: &Status) -> impl Iterator<Item = Outcome> {
    let open =
        status.registration.as_ref().is_some_and(|now| now.mode == RegistrationMode::Open.as_str());
    let local = app.address.ip().is_loopback();
    let risks = [
        (
            open,
            "anyone can register",
            "run `conclavectl registration token-only`, or `conclavectl registration approval` for a public server",
        ),
        (
            !config.uses_tls() && !local,
            "passwords and tokens cross the network unencrypted",
            "set acme_domains, or tls_cert_path and tls_key_path, or listen on loopback behind a proxy",
        ),
        (
            !config.uses_tls() && local && config.trusted_proxies.is_empty(),
            "logins through a local proxy are not rate-limited",
            "list the proxy in trusted_proxies",
        ),
        (
            config.metrics_listen.is_some_and(|address| !address.ip().is_loopback()),
            "the metrics are open to the network",
            "give metrics_listen a loopback address, or firewall it",
        ),
        (
            !config.forward_escrowed_commits,
            "a pending or declined invite can split a group",
            "remove forward_escrowed_commits = false",
        ),
    ];
    risks
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, detail, remedy)| Outcome::Warning(detail.into(), remedy))
}
