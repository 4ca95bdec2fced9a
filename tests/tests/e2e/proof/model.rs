//! Random sequences of API and operator actions, against a small model of one group at a time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use conclave_proto::v1::{GetKeyPackageResponse, SendMessageResponse};
use conclave_tests::{Events, Reply, Site, User, key_package};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::{for_all, runtime};
use crate::events::Event;

const NAMES: [&str; 4] = ["ann", "bob", "cy", "dee"];

/// An index into [`NAMES`].
type Who = usize;

#[derive(Debug, Clone, Copy)]
enum Action {
    Invite,
    Accept,
    Decline,
    Cancel,
    Leave,
    Remove,
    Promote,
    Demote,
    Send,
    Commit,
    Fetch,
    Upload,
    Claim,
    Cleanup,
    OperatorPromotes,
    OperatorDeletesUser,
}

/// Listed more than once, an action comes more often.
const ACTIONS: &[Action] = {
    use Action::*;
    &[
        Invite,
        Invite,
        Invite,
        Accept,
        Accept,
        Accept,
        Decline,
        Cancel,
        Leave,
        Remove,
        Promote,
        Demote,
        Send,
        Send,
        Send,
        Commit,
        Fetch,
        Fetch,
        Fetch,
        Upload,
        Claim,
        Cleanup,
        Cleanup,
        OperatorPromotes,
        OperatorDeletesUser,
    ]
};

#[derive(Default)]
struct Member {
    who: Who,
    admin: bool,
    cursor: u64,
    /// The messages, with their senders, that this member must still be able to fetch.
    unread: BTreeMap<u64, Who>,
}

#[derive(Default)]
struct Group {
    id: i64,
    /// Longest-standing first.
    members: Vec<Member>,
    /// By invitee: the invite's id and its inviter.
    invites: BTreeMap<Who, (i64, Who)>,
    last_seq: u64,
}

impl Group {
    fn member(&mut self, who: Who) -> Option<&mut Member> {
        self.members.iter_mut().find(|member| member.who == who)
    }

    fn has(&self, who: Who) -> bool {
        self.members.iter().any(|member| member.who == who)
    }

    fn admins(&self) -> Vec<Who> {
        self.members.iter().filter(|member| member.admin).map(|member| member.who).collect()
    }

    fn set_admin(&mut self, who: Who, admin: bool) {
        self.member(who).unwrap().admin = admin;
    }

    fn drop_member(&mut self, who: Who) {
        self.members.retain(|member| member.who != who);
        if self.admins().is_empty()
            && let Some(successor) = self.members.first_mut()
        {
            successor.admin = true;
        }
    }
}

struct World {
    site: Site,
    users: [User; 4],
    streams: Vec<Events>,
    group: Group,
    packages: [VecDeque<String>; 4],
    steps: usize,
}

/// Checks that the server and the model agree on whether a request succeeds.
#[track_caller]
fn agree(reply: &Reply, allowed: bool) -> bool {
    assert!(
        if allowed { reply.status == 200 } else { (400..500).contains(&reply.status) },
        "{reply:?}"
    );
    allowed
}

impl World {
    async fn new() -> Self {
        let site = Site::embed("message_retention = '0'");
        let users = site.users(NAMES).await;
        let streams = futures_util::future::join_all(users.iter().map(User::events)).await;
        Self {
            site,
            users,
            streams,
            group: Group::default(),
            packages: Default::default(),
            steps: 0,
        }
    }

    /// With no `actor`, an admin acts, so that many requests are valid.
    async fn step(&mut self, action: Action, actor: Option<Who>, target: Who) {
        self.steps += 1;
        if self.group.members.is_empty() {
            let id = self.users[target].create_group("g").await;
            assert!(id > self.group.id);
            self.group = Group {
                id,
                members: vec![Member { who: target, admin: true, ..Member::default() }],
                ..Group::default()
            };
        }
        let members_before: BTreeSet<_> =
            self.group.members.iter().map(|member| member.who).collect();
        let actor = actor.unwrap_or(self.group.admins()[0]);
        self.apply(action, actor, target).await;

        let mut expected: Vec<_> = self
            .group
            .members
            .iter()
            .map(|member| (self.users[member.who].id, member.admin))
            .collect();
        expected.sort();
        for (who, user) in self.users.iter().enumerate() {
            let listed = user.groups().await.pop();
            assert_eq!(listed.is_some(), self.group.has(who));
            if let Some(listed) = listed {
                let roster: Vec<_> = listed
                    .members
                    .iter()
                    .map(|member| (member.user_id, member.role == "admin"))
                    .collect();
                assert!(roster == expected && roster.iter().any(|(_, admin)| *admin), "{roster:?}");
            }
            let is_inside = members_before.contains(&who) || self.group.has(who);
            for event in self.streams[who].take().await {
                let for_invitees =
                    matches!(event, Event::InviteReceived(_) | Event::InviteCancelled(_));
                assert!(for_invitees || is_inside, "{} heard {event:?}", user.name);
            }
        }
    }

    async fn apply(&mut self, action: Action, actor: Who, target: Who) {
        let (user, other, group) =
            (self.users[actor].clone(), self.users[target].clone(), &mut self.group);
        let (id, admins) = (group.id, group.admins());
        let (is_member, is_admin) = (group.has(actor), admins.contains(&actor));
        match action {
            Action::Invite => {
                if agree(
                    &user.try_invite(id, &other).await,
                    is_admin && !group.has(target) && !group.invites.contains_key(&target),
                ) {
                    group.invites.insert(target, (other.invites().await[0].invite_id, actor));
                }
            }
            Action::Accept | Action::Decline => {
                let (invite, accept) =
                    (group.invites.remove(&target), matches!(action, Action::Accept));
                let reply = other
                    .answer(
                        invite.map_or(0, |(invite, _)| invite),
                        if accept { "accept" } else { "decline" },
                    )
                    .await;
                if agree(&reply, invite.is_some()) && accept {
                    group.members.push(Member { who: target, ..Member::default() });
                }
            }
            Action::Cancel => {
                if agree(
                    &user.act_on(id, "cancel-invite", other.id).await,
                    is_admin && group.invites.contains_key(&target),
                ) {
                    group.invites.remove(&target);
                }
            }
            Action::Leave => {
                if agree(&other.act(id, "leave", ()).await, group.has(target)) {
                    group.drop_member(target);
                }
            }
            Action::Remove => {
                if agree(&user.act_on(id, "remove", other.id).await, is_admin && group.has(target))
                {
                    group.drop_member(target);
                }
            }
            Action::Promote => {
                if agree(
                    &user.act_on(id, "promote", other.id).await,
                    is_admin && group.has(target) && !admins.contains(&target),
                ) {
                    group.set_admin(target, true);
                }
            }
            Action::Demote => {
                if agree(
                    &user.act_on(id, "demote", other.id).await,
                    is_admin && admins.contains(&target) && admins.len() > 1,
                ) {
                    group.set_admin(target, false);
                }
            }
            Action::Send => {
                let reply = other.try_send(id, "message").await;
                if agree(&reply, group.has(target)) {
                    let seq = reply.decode::<SendMessageResponse>().sequence_num;
                    assert!(seq > std::mem::replace(&mut group.last_seq, seq));
                    group
                        .members
                        .iter_mut()
                        .filter(|member| member.who != target)
                        .for_each(|member| _ = member.unread.insert(seq, target));
                }
            }
            Action::Commit => _ = agree(&user.commit(id, "commit", "info").await, is_member),
            Action::Fetch => self.fetch(target, 1 + actor).await,
            Action::Upload => {
                let tag = self.steps.to_string();
                other.upload(&[&tag]).await;
                self.packages[target].push_back(tag);
            }
            Action::Claim => {
                let (reply, oldest) = (user.claim(&other).await, self.packages[target].pop_front());
                if agree(&reply, oldest.is_some()) {
                    assert_eq!(
                        reply.decode::<GetKeyPackageResponse>().key_package_data,
                        key_package(&oldest.unwrap())
                    );
                }
            }
            Action::Cleanup => _ = self.site.json("cleanup --now"),
            Action::OperatorPromotes => {
                let allowed = group.has(target) && !admins.contains(&target);
                assert_eq!(
                    self.site.ctl(&format!("group promote g {}", other.name)).code,
                    Some((!allowed).into())
                );
                if allowed {
                    group.set_admin(target, true);
                }
            }
            Action::OperatorDeletesUser => {
                self.site.json(&format!("user delete {}", other.name));
                group.drop_member(target);
                group
                    .invites
                    .retain(|invitee, (_, inviter)| ![*invitee, *inviter].contains(&target));
                group
                    .members
                    .iter_mut()
                    .for_each(|member| member.unread.retain(|_, sender| *sender != target));
                self.packages[target].clear();
                self.users[target] = self.site.user(&other.name).await;
                self.streams[target] = self.users[target].events().await;
            }
        }
    }

    async fn fetch(&mut self, who: Who, limit: usize) {
        let (user, id) = (&self.users[who], self.group.id);
        let Some(member) = self.group.member(who) else {
            return user.read(id, "messages").await.is(401);
        };
        let page = user.page(id, &format!("after={}&limit={limit}", member.cursor)).await;
        for message in &page {
            assert!(
                message.sequence_num > std::mem::replace(&mut member.cursor, message.sequence_num)
            );
            member.unread.remove(&message.sequence_num);
        }
        let covered = if page.len() < limit { u64::MAX } else { member.cursor };
        assert_eq!(
            member.unread.range(..=covered).next(),
            None,
            "{} lost an unread message",
            user.name
        );
    }
}

#[test]
fn the_server_agrees_with_the_model() {
    let step = (select(ACTIONS), prop::option::weighted(0.4, 0..NAMES.len()), 0..NAMES.len());
    for_all(5, vec(step, 0..300), |steps| {
        runtime().block_on(async {
            let mut world = World::new().await;
            for (action, actor, target) in steps {
                world.step(action, actor, target).await;
            }
            for who in 0..NAMES.len() {
                world.fetch(who, 500).await;
            }
        });
    });
}
