//! What ought to be so: who is in each room, which epoch it has reached, and who must read what.

use std::collections::{BTreeMap, BTreeSet};

use conclave_tests::client::Shown;

use super::Who;

#[derive(Default)]
pub(crate) struct Room {
    pub(crate) id: i64,
    /// In the order in which they joined.
    pub(crate) members: Vec<Who>,
    pub(crate) admins: BTreeSet<Who>,
    /// Each pending invitee, with their inviter.
    pub(crate) invites: BTreeMap<Who, Who>,
    /// Everyone with a leaf in the MLS tree, and the first epoch that they can read.
    pub(crate) leaves: BTreeMap<Who, u64>,
    /// Members whose keys are gone or don't fit, until a reset of theirs succeeds.
    pub(crate) keyless: BTreeSet<Who>,
    pub(crate) epoch: u64,
    pub(crate) authenticator: Vec<u8>,
    /// The epoch that the latest reset led to, for which nobody has uploaded a GroupInfo.
    pub(crate) reset_epoch: Option<u64>,
}

impl Room {
    /// Whether a rejoin from the stored GroupInfo would leave someone in another epoch.
    pub(crate) fn a_reset_would_fork(&self) -> bool {
        self.reset_epoch == Some(self.epoch) && self.members.len() + self.invites.len() > 1
    }

    /// Their leaf stays, unless a commit removes it.
    pub(crate) fn remove(&mut self, who: Who) {
        self.members.retain(|member| *member != who);
        self.admins.remove(&who);
        self.keyless.remove(&who);
        match self.members.first() {
            None => self.invites.clear(),
            Some(&eldest) if self.admins.is_empty() => self.admins = [eldest].into(),
            Some(_) => {}
        }
    }
}

pub(crate) struct Line {
    pub(crate) room: i64,
    pub(crate) seq: u64,
    pub(crate) speaker: Who,
    /// Who has yet to read it.
    pub(crate) owed_to: BTreeSet<Who>,
    /// To whom it may show as an error. That doesn't excuse them from reading it.
    pub(crate) may_err_for: BTreeSet<Who>,
    pub(crate) read_by: BTreeSet<Who>,
}

/// Every line that has been said. A line's text is its index.
#[derive(Default)]
pub(crate) struct Lines(pub(crate) Vec<Line>);

impl Lines {
    pub(crate) fn next_text(&self) -> String {
        self.0.len().to_string()
    }

    /// Panics unless it is a line's first reading, or an error that is excused.
    pub(crate) fn note(&mut self, who: Who, shown: &Shown) {
        match shown {
            Shown::Chat { room, text } => {
                let line = &mut self.0[text.parse::<usize>().unwrap()];
                assert_eq!(line.room, *room);
                assert!(line.read_by.insert(who), "{who:?} read entry {} twice", line.seq);
                line.owed_to.remove(&who);
            }
            Shown::Undecryptable { room, seq } => {
                let line = self.0.iter().find(|line| (line.room, line.seq) == (*room, *seq));
                assert!(
                    line.is_some_and(|line| line.may_err_for.contains(&who)),
                    "{who:?} was shown an error for entry {seq} of group {room}, which is {}",
                    line.map_or("a commit".to_owned(), |line| format!(
                        "from {:?} and was read by {:?}",
                        line.speaker, line.read_by
                    ))
                );
            }
            Shown::UnknownEvent | Shown::LoggedOut => panic!("{who:?} was shown {shown:?}"),
        }
    }

    pub(crate) fn assert_all_read_by(&self, who: Who) {
        let unread = self.0.iter().filter(|line| line.owed_to.contains(&who));
        let unread: Vec<_> = unread.map(|line| (line.room, line.seq, line.speaker)).collect();
        assert!(unread.is_empty(), "{who:?} never read these (group, entry, speaker): {unread:?}");
    }

    /// For lines that `who` can no longer get.
    pub(crate) fn waive(&mut self, who: Who, which: impl Fn(&Line) -> bool) {
        for line in self.0.iter_mut().filter(|line| which(line)) {
            line.owed_to.remove(&who);
        }
    }

    /// For when `who` may be served everything so far once more.
    pub(crate) fn excuse_errors(&mut self, who: Who) {
        for line in &mut self.0 {
            line.may_err_for.insert(who);
        }
    }
}
