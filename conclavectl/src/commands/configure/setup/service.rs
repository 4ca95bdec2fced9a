//! Whatever runs the server.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};

const UNIT: &str = "conclave-server.service";

/// The packages remove this file by its name when they remove the config.
pub(super) const LOW_PORT_PATH: &str =
    "/etc/systemd/system/conclave-server.service.d/50-low-port.conf";
pub(super) const LOW_PORT_DROP_IN: &str = "\
# Written by `conclavectl setup`: the server may listen on a port below 1024.
[Service]
CapabilityBoundingSet=CAP_NET_BIND_SERVICE
AmbientCapabilities=CAP_NET_BIND_SERVICE
";

/// The unit's sandbox hides these from the server.
const HIDDEN: [&str; 5] = ["/home", "/root", "/run/user", "/tmp", "/var/tmp"];

pub(super) enum Service {
    Systemd,
    /// A shell command restarts it.
    Scripted(String),
    /// The operator restarts it by hand.
    Manual,
}

impl Service {
    /// The unit counts only if it runs the server that `config` belongs to.
    pub(super) fn find(config: &Path, restart_command: Option<String>) -> Self {
        let real = |path: &Path| path.canonicalize().ok();
        let names_config = |word: &str| {
            let path = Path::new(word.trim_start_matches("--config="));
            path.is_absolute() && real(path).is_some_and(|path| Some(path) == real(config))
        };
        match restart_command {
            Some(command) => Self::Scripted(command),
            None if property("ExecStart").split(' ').any(names_config) => Self::Systemd,
            None => Self::Manual,
        }
    }

    pub(super) fn restart_warning(&self) -> &'static str {
        match self {
            Self::Manual => "",
            _ => "If these changes need a restart, everyone online is disconnected for a moment.",
        }
    }

    /// Without systemd we don't know the server's account, and assume that it can.
    pub(super) fn can_read(&self, path: &Path) -> bool {
        if !matches!(self, Self::Systemd) {
            return true;
        }
        let real = path.canonicalize().unwrap_or_default();
        let hidden =
            HIDDEN.iter().any(|folder| path.starts_with(folder) || real.starts_with(folder));
        // Only the system knows the account's groups and the file's access lists.
        let mut test = Command::new("/sbin/runuser");
        test.args(["--user", &property("User"), "--", "test", "-r"]).arg(path);
        !hidden && test.output().is_ok_and(|ran| ran.status.success())
    }

    pub(super) fn is_disabled(&self) -> bool {
        matches!(self, Self::Systemd) && property("UnitFileState") == "disabled"
    }

    pub(super) fn enable(&self) -> Result<()> {
        if self.is_disabled() { systemctl(&["enable", UNIT]).map(drop) } else { Ok(()) }
    }

    pub(super) fn restart(&self) -> Result<()> {
        match self {
            Self::Systemd => {
                systemctl(&["daemon-reload"])?;
                // After a few starts in a row, systemd would refuse another. This fails harmlessly
                // for a unit that isn't loaded.
                let _ = systemctl(&["reset-failed", UNIT]);
                let restarted = systemctl(&["restart", UNIT]).map(drop);
                restarted.map_err(|error| startup_error().unwrap_or(error))
            }
            Self::Scripted(command) => {
                // Our own stdout must stay one document.
                let mut shell = Command::new("/bin/sh");
                shell.args(["-c", command]).stdin(Stdio::null()).stdout(std::io::stderr());
                let status = shell.status().context("cannot run the restart command")?;
                ensure!(status.success(), "the restart command failed ({status})");
                Ok(())
            }
            Self::Manual => Ok(()),
        }
    }

    /// A script can't stop the server, so it is restarted, with its old config.
    pub(super) fn stop(&self) -> Result<()> {
        match self {
            Self::Systemd => {
                systemctl(&["daemon-reload"]).and(systemctl(&["stop", UNIT])).map(drop)
            }
            _ => self.restart(),
        }
    }
}

/// Empty without systemd, or without the unit.
fn property(name: &str) -> String {
    systemctl(&["show", "--value", "--property", name, UNIT]).unwrap_or_default()
}

fn systemctl(arguments: &[&str]) -> Result<String> {
    let ran = Command::new("systemctl").args(arguments).output().context("cannot run systemctl")?;
    let [stdout, stderr] =
        [ran.stdout, ran.stderr].map(|bytes| String::from_utf8_lossy(&bytes).trim().to_owned());
    let stderr = stderr.replace('\n', " ");
    ensure!(ran.status.success(), "`systemctl {}` failed: {stderr}", arguments.join(" "));
    Ok(stdout)
}

/// Why the server's latest start failed, in its own words.
fn startup_error() -> Option<anyhow::Error> {
    // The journal may not have stored the server's last lines yet.
    Command::new("journalctl").arg("--sync").output().ok()?;
    let invocation = format!("_SYSTEMD_INVOCATION_ID={}", property("InvocationID"));
    let log = Command::new("journalctl").args(["--output", "cat", &invocation]).output().ok()?;
    let log = String::from_utf8_lossy(&log.stdout);
    let reason = log.lines().find_map(|line| line.strip_prefix("error: "))?;
    Some(anyhow!("the server didn't start: {reason}"))
}
