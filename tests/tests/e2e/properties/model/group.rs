//! What the server should believe about one group.

use std::collections::{BTreeMap, BTreeSet};

/// An index into the users.
pub(super) type Who = usize;

#[derive(Default)]
pub(super) struct Member {
    pub(super) who: Who,
    pub(super) admin: bool,
    pub(super) muted: bool,
    pub(super) cursor: u64,
    /// The messages, with their senders, that this member must still be able to fetch.
    pub(super) unread: BTreeMap<u64, Who>,
}

#[derive(Default)]
pub(super) struct Group {
    pub(super) id: i64,
    /// Longest-standing first.
    pub(super) members: Vec<Member>,
    /// By invitee: the invite's id and its inviter.
    pub(super) invites: BTreeMap<Who, (i64, Who)>,
    pub(super) requests: BTreeSet<Who>,
    pub(super) bans: BTreeSet<Who>,
    pub(super) owner: Option<Who>,
    pub(super) paused: bool,
    /// If not, it takes requests to join.
    pub(super) open: bool,
    pub(super) left_muted: BTreeSet<Who>,
    pub(super) last_seq: u64,
}

impl Group {
    pub(super) fn member(&mut self, who: Who) -> Option<&mut Member> {
        self.members.iter_mut().find(|member| member.who == who)
    }

    pub(super) fn has(&self, who: Who) -> bool {
        self.members.iter().any(|member| member.who == who)
    }

    pub(super) fn admins(&self) -> Vec<Who> {
        self.members.iter().filter(|member| member.admin).map(|member| member.who).collect()
    }

    pub(super) fn has_voice(&self, who: Who) -> bool {
        self.members.iter().any(|member| member.who == who && !member.muted)
    }

    pub(super) fn could_join(&self, who: Who) -> bool {
        !self.has(who) && !self.bans.contains(&who) && !self.invites.contains_key(&who)
    }

    /// Whether `who` is the owner, or an admin where there is none.
    pub(super) fn is_ruled_by(&self, who: Who) -> bool {
        self.admins().contains(&who) && self.owner.is_none_or(|owner| owner == who)
    }

    pub(super) fn may_act_against(&self, actor: Who, target: Who) -> bool {
        let admins = self.admins();
        admins.contains(&actor)
            && (actor == target || !admins.contains(&target) || self.is_ruled_by(actor))
    }

    pub(super) fn set_admin(&mut self, who: Who, admin: bool) {
        let member = self.member(who).unwrap();
        (member.admin, member.muted) = (admin, false);
    }

    pub(super) fn end_invites_of(&mut self, who: Who) {
        self.invites.retain(|invitee, (_, inviter)| *invitee != who && *inviter != who);
    }

    pub(super) fn drop_member(&mut self, who: Who) {
        match self.member(who).map(|member| member.muted) {
            Some(true) => _ = self.left_muted.insert(who),
            Some(false) => _ = self.left_muted.remove(&who),
            None => {}
        }
        self.members.retain(|member| member.who != who);
        self.owner.take_if(|owner| *owner == who);
        if self.admins().is_empty()
            && let Some(successor) = self.members.iter().min_by_key(|member| member.muted)
        {
            self.set_admin(successor.who, true);
        }
    }

    pub(super) fn ban(&mut self, who: Who) {
        self.bans.insert(who);
        self.requests.remove(&who);
        self.end_invites_of(who);
        self.drop_member(who);
    }
}
