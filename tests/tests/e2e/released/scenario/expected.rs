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
    /// The same, for invites that have expired and await a cleanup.
    pub(crate) expired_invites: BTreeMap<Who, Who>,
    /// Everyone with a leaf in the MLS tree, and the first epoch that they can read.
    pub(crate) leaves: BTreeMap<Who, u64>,
    /// Members whose keys are gone or don't fit, until a reset of theirs succeeds.
    pub(crate) cut_off: BTreeSet<Who>,
    /// Those whom the server takes for cut off, because it refused their commit.
    pub(crate) refused: BTreeSet<Who>,
    pub(crate) muted: BTreeSet<Who>,
    pub(crate) epoch: u64,
    pub(crate) authenticator: Vec<u8>,
    pub(crate) info: StoredInfo,
    /// Such a commit shows as an error to the healthy members.
    pub(crate) has_commit_from_fork: bool,
}

/// Whether the server's GroupInfo is that of the room's epoch.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum StoredInfo {
    #[default]
    Fresh,
    Stale,
    Unknown,
}

impl Room {
    /// The members who can read it.
    pub(crate) fn healthy(&self) -> Vec<Who> {
        self.members.iter().filter(|who| !self.cut_off.contains(who)).copied().collect()
    }

    /// Whether they hold a leaf, though they are neither a member nor invited.
    pub(crate) fn is_gone(&self, who: &Who) -> bool {
        self.leaves.contains_key(who)
            && !self.members.contains(who)
            && !self.invites.contains_key(who)
            && !self.expired_invites.contains_key(who)
    }

    /// Their leaf stays, unless a commit removes it.
    pub(crate) fn remove(&mut self, who: Who) {
        self.members.retain(|member| *member != who);
        self.admins.remove(&who);
        self.cut_off.remove(&who);
        self.refused.remove(&who);
        self.muted.remove(&who);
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
    pub(crate) epoch: u64,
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

    /// The group, the entry and the speaker of each.
    pub(crate) fn unread_by(&self, who: Who) -> Vec<(i64, u64, Who)> {
        let unread = self.0.iter().filter(|line| line.owed_to.contains(&who));
        unread.map(|line| (line.room, line.seq, line.speaker)).collect()
    }

    pub(crate) fn has(&self, room: i64, seq: u64) -> bool {
        self.0.iter().any(|line| (line.room, line.seq) == (room, seq))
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
