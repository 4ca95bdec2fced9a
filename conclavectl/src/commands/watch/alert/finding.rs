//! What is wrong with the server, and the notifications that report changes to it.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use conclave_proto::admin::{self, Check, Level};
use conclave_server::toolkit::Timestamp;
use serde::{Deserialize, Serialize};

use crate::output::{human, printable};

/// The name of the check that fails when the server can't be asked at all.
const SERVER: &str = "server";
/// Keeps a note within what phones and chat services take.
const LONGEST_DETAIL: usize = 600;
/// A note that is delivered later than this says when it was written.
const LATE_AFTER: Duration = Duration::from_secs(120);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Finding {
    check: String,
    pub(super) level: Level,
    detail: String,
    remedy: String,
}

impl Finding {
    pub(super) fn from_server(finding: admin::Finding) -> Option<Self> {
        let level = finding.is_problem().then(|| finding.level())?;
        let remedy = finding.remedy.unwrap_or_default();
        Some(Self { check: finding.check, level, detail: finding.detail, remedy })
    }

    pub(super) fn server_down(detail: String, remedy: &str) -> Self {
        Self { check: SERVER.into(), level: Level::Failure, detail, remedy: remedy.into() }
    }

    pub(super) fn is_failure(&self) -> bool {
        self.level == Level::Failure
    }

    /// Identifies a finding across runs, even though the figures in its detail change.
    fn key(&self) -> String {
        match self.check.parse() {
            // This check has a finding for each risky setting.
            Ok(Check::Settings) => format!("{}: {}", self.check, self.remedy),
            _ => self.check.clone(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Event {
    Began,
    Worsened,
    Ended,
    Test,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Notification {
    server: String,
    event: Event,
    at: Timestamp,
    #[serde(flatten)]
    finding: Finding,
}

/// Brings `reported` up to date with the troubles that there are `now`, and returns what is news.
pub(super) fn changes(
    reported: &mut BTreeMap<String, Finding>,
    now: &[Finding],
    server: &str,
) -> Vec<Notification> {
    let notification = |event, finding| Notification {
        server: server.to_owned(),
        event,
        at: human::now(),
        finding,
    };
    // Of several findings with one key, the worst counts.
    let mut by_level: Vec<_> = now.iter().collect();
    by_level.sort_by_key(|finding| finding.level);
    let now: BTreeMap<_, _> =
        by_level.into_iter().map(|finding| (finding.key(), finding)).collect();

    let mut notifications = Vec::new();
    // While the server gives no findings, nothing shows that the others have ended.
    if !now.contains_key(SERVER) {
        let ended = reported.extract_if(.., |key, _| !now.contains_key(key));
        notifications.extend(ended.map(|(_, finding)| notification(Event::Ended, finding)));
    }
    for (key, finding) in now {
        let event = match reported.insert(key, finding.clone()) {
            None => Event::Began,
            Some(old) if finding.level > old.level => Event::Worsened,
            // Another remedy means another cause.
            Some(old) if finding.level == old.level && finding.remedy != old.remedy => Event::Began,
            Some(_) => continue,
        };
        notifications.push(notification(event, finding.clone()));
    }
    notifications
}

impl Notification {
    pub(super) fn sample(server: &str) -> Self {
        let finding = Finding {
            check: "test".into(),
            level: Level::Warning,
            detail: "notes about this server will arrive here".into(),
            remedy: String::new(),
        };
        Self { server: server.to_owned(), event: Event::Test, at: human::now(), finding }
    }

    pub(super) fn is_urgent(&self) -> bool {
        self.event != Event::Ended && self.finding.is_failure()
    }

    /// One line.
    pub(super) fn title(&self) -> String {
        let Finding { check, level, .. } = &self.finding;
        let what = match self.event {
            Event::Began => format!("{check} {level}"),
            Event::Worsened => format!("{check} is now a {level}"),
            Event::Ended => format!("{check} {level} is over"),
            Event::Test => "test".to_owned(),
        };
        printable(&format!("Conclave on {}: {what}", self.server))
    }

    /// Starts with the title. A user may have chosen some of the rest, but can't add a line to it.
    pub(super) fn text(&self) -> String {
        let Finding { check, detail, remedy, .. } = &self.finding;
        let detail: String = detail.chars().take(LONGEST_DETAIL).collect();
        let mut lines = match self.event {
            Event::Began | Event::Worsened => {
                vec![format!("Cause: {detail}"), format!("Remedy: {remedy}")]
            }
            Event::Ended if check == SERVER => vec!["The server is running again.".to_owned()],
            Event::Ended => vec![format!("It was: {detail}")],
            Event::Test => vec![format!("Nothing is wrong: {detail}.")],
        };
        if human::now().since(self.at) > LATE_AFTER {
            lines.push(format!("This note was held up since {}.", human::date(self.at)));
        }
        lines.iter().fold(self.title() + "\n", |text, line| text + &printable(line) + "\n")
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}; {}", self.check, self.detail, self.remedy)
    }
}

#[cfg(test)]
mod tests {
    use super::Event::*;
    use super::Level::{Failure, Warning};
    use super::*;

    #[test]
    fn only_a_beginning_a_worsening_and_an_end_are_news() {
        let mut reported = BTreeMap::new();
        let mut news = |now: &[(&str, Level, &str, &str)]| -> Vec<_> {
            let finding = |&(check, level, detail, remedy): &(&str, _, &str, &str)| Finding {
                check: check.into(),
                level,
                detail: detail.into(),
                remedy: remedy.into(),
            };
            let now: Vec<_> = now.iter().map(finding).collect();
            changes(&mut reported, &now, "x")
                .into_iter()
                .map(|notification| notification.event)
                .collect()
        };
        assert_eq!(news(&[("disk", Warning, "9 MiB", "tidy")]), [Began]);
        assert_eq!(news(&[("disk", Warning, "8 MiB", "tidy")]), []);
        assert_eq!(news(&[("disk", Failure, "1 MiB", "free")]), [Worsened]);
        assert_eq!(news(&[("disk", Failure, "1 MiB", "free"), ("disk", Warning, "", "")]), []);
        assert_eq!(news(&[("disk", Failure, "gone", "mount")]), [Began]);
        assert_eq!(news(&[("disk", Warning, "9 MiB", "tidy")]), []);
        assert_eq!(news(&[(SERVER, Failure, "down", "start")]), [Began]);
        assert_eq!(news(&[("disk", Warning, "9 MiB", "tidy")]), [Ended]);
        let [one, other] = ["a", "b"].map(|remedy| ("settings", Warning, "", remedy));
        assert_eq!(news(&[one, other]), [Ended, Began, Began]);
        assert_eq!(news(&[other]), [Ended]);
    }
}
