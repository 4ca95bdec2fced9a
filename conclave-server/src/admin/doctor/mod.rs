//! Checks of a running server, each with its remedy.

mod backups;
mod community;
mod network;
mod settings;
mod storage;

use conclave_proto::admin::{DoctorRequest, Finding, Findings};

use super::{Operator, status};
use crate::model::Result;

enum Verdict {
    Ok(String),
    /// What is wrong, and the remedy.
    Warning(String, &'static str),
    Failure(String, &'static str),
}

pub(super) async fn examine(Operator { app, .. }: Operator, _: DoctorRequest) -> Result<Findings> {
    // Damage can make any other query fail, and is then the one thing to report.
    let integrity = storage::integrity(app.maintenance.find_damage().await?);
    let status = match status::gather(&app).await {
        Err(_) if matches!(integrity, Verdict::Failure(..)) => {
            return Ok(Findings { findings: vec![integrity.of("integrity")] });
        }
        status => status?,
    };
    let mut findings = vec![integrity.of("integrity")];
    findings.extend(storage::examine(&app, &status).await?);
    findings.extend(backups::examine(&app, &status));
    findings.extend(network::examine(&app));
    findings.extend(community::examine(&app).await?);
    findings.extend(settings::examine(&app, &status));
    Ok(Findings { findings })
}

impl Verdict {
    fn of(self, check: &str) -> Finding {
        let (level, detail, remedy) = match self {
            Self::Ok(detail) => ("ok", detail, None),
            Self::Warning(detail, remedy) => ("warning", detail, Some(remedy)),
            Self::Failure(detail, remedy) => ("failure", detail, Some(remedy)),
        };
        Finding {
            check: check.to_owned(),
            level: level.to_owned(),
            detail,
            remedy: remedy.map(str::to_owned),
        }
    }
}
