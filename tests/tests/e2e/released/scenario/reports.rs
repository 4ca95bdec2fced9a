//! Checking what the operator is told of a room's keys against what the clients really hold.

use std::collections::BTreeSet;

use serde_json::Value;

use super::expected::StoredInfo;
use super::{Scenario, Who};

/// What `group show` ought to say.
#[derive(Default, PartialEq)]
pub(super) struct Report {
    refused: BTreeSet<Who>,
    gone: BTreeSet<Who>,
    info: StoredInfo,
}

impl Scenario {
    /// Asks only when the answer should have changed, as it takes a process.
    pub(super) fn check_report(&mut self, index: usize) {
        let room = &self.rooms[index];
        let gone = Who::ALL.into_iter().filter(|who| room.is_gone(who)).collect();
        let expected = Report { refused: room.refused.clone(), gone, info: room.info };
        if room.members.is_empty() || *self.reports.entry(index).or_default() == expected {
            return;
        }
        let shown = self.server.json(&format!("group show room{index}"));
        let members = shown["members"].as_array().unwrap();
        let cut_off = self.people(members.iter().filter(|member| !member["cut_off_at"].is_null()));
        // The server can't see every way of being cut off, such as a new device.
        assert!(cut_off.is_superset(&room.refused), "room {index}: {shown}");
        assert!(cut_off.is_subset(&(&room.cut_off | &room.refused)), "room {index}: {shown}");
        let gone = self.people(shown["leftover_leaves"].as_array().unwrap().iter());
        assert_eq!(gone, expected.gone, "who may hold a leaf in room {index}");
        if room.info != StoredInfo::Unknown && room.members.len() > 1 {
            assert_eq!(shown["group_info_stale"], room.info == StoredInfo::Stale, "room {index}");
        }
        self.reports.insert(index, expected);
    }

    fn people<'a>(&self, rows: impl Iterator<Item = &'a Value>) -> BTreeSet<Who> {
        let everyone = || self.clients.keys().chain(self.deleted.keys()).copied();
        rows.map(|row| everyone().find(|who| row["user_id"] == self.user(*who).id).unwrap())
            .collect()
    }
}
