//! Which steps ought to fail. `None` stands for a case in which the server may decide either way.

use conclave_tests::client::Kind;

use super::expected::{Room, StoredInfo};
use super::{Disk, Scenario, Step, Who};

impl Scenario {
    pub(super) fn must_fail(&self, step: Step) -> Option<bool> {
        let Some(room) = self.rooms.get(self.here) else { return Some(false) };
        match step {
            Step::Say(who) => Some(self.disk != Disk::Roomy || room.muted.contains(&who)),
            Step::Promote(who, _) | Step::Kick(who, _) if !room.admins.contains(&who) => Some(true),
            Step::Invite(_, guest) if room.leaves.contains_key(&guest) => Some(true),
            // The disk may refuse the first of an invite's requests, before there is a commit.
            Step::Invite(..) if self.disk == Disk::InReserve => None,
            Step::Kick(..) if self.disk == Disk::Full => None,
            Step::Rotate(who) | Step::Kick(who, _) | Step::Invite(who, _) => {
                let is_behind = self.clients[&who].epoch(room.id) < Some(room.epoch);
                let is_refused = self.disk == Disk::Full || room.muted.contains(&who) || is_behind;
                Some(is_refused).filter(|_| !room.cut_off.contains(&who))
            }
            Step::Reset(who) => self.must_refuse_reset(who),
            _ => Some(false),
        }
    }

    /// A released client is stopped before it wipes keys that it can't replace, but only once.
    fn must_refuse_reset(&self, who: Who) -> Option<bool> {
        let rooms = self.rooms.iter().filter(|room| room.members.contains(&who));
        let chances: Vec<_> = rooms.map(|room| self.may_rejoin(room, who)).collect();
        if self.clients[&who].kind == Kind::Correct || chances.iter().all(|it| *it == Some(true)) {
            // In the reserve, there may be no room for the new key packages.
            Some(false).filter(|_| self.disk == Disk::Roomy)
        } else {
            let is_certain = chances.contains(&Some(false)) && !self.warned_of_reset.contains(&who);
            is_certain.then_some(true)
        }
    }

    /// Whether the server lets `who` rejoin from its GroupInfo now.
    pub(crate) fn may_rejoin(&self, room: &Room, who: Who) -> Option<bool> {
        let is_alone = room.members.len() + room.invites.len() == 1;
        match room.info {
            _ if self.disk == Disk::Full || room.muted.contains(&who) => Some(false),
            _ if is_alone => Some(true),
            StoredInfo::Fresh => Some(true),
            StoredInfo::Stale => Some(false),
            StoredInfo::Unknown => None,
        }
    }
}
