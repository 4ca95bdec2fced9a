//! What each step does, to the clients and to what is expected.

use std::collections::BTreeSet;

use conclave_tests::User;
use conclave_tests::client::{Failure, Kind};

use super::expected::{Line, Room, StoredInfo};
use super::{Scenario, Step, Who};

impl Scenario {
    /// One step, with nothing settled after it. It must be refused exactly if it ought to be.
    pub(crate) async fn perform(&mut self, step: Step) {
        let must_fail = self.must_fail(step);
        let maintenance = self.end_maintenance_soon();
        self.race.push(step);
        let (outcome, ()) = tokio::join!(self.attempt(step), maintenance);
        assert!(must_fail != Some(outcome.is_ok()), "{step:?} gave {outcome:?}");
        self.last_failure = outcome.err();
    }

    async fn attempt(&mut self, step: Step) -> Result<(), Failure> {
        let id = self.rooms.get(self.here).map_or(0, |room| room.id);
        match step {
            Step::CreateRoom(who) => self.create_room(who).await,
            Step::InRoom(index) => self.here = index,
            Step::SetExpiry(who, seconds) => self.client(who).set_expiry(id, seconds).await.is(200),
            Step::Say(who) => self.say(who).await?,
            Step::Invite(who, guest) => self.invite(who, guest, || {}).await?,
            Step::InviteAsServerStops(who, guest) => {
                let stop = self.stopper();
                self.invite(who, guest, stop).await?;
                self.restart_once_stopped();
            }
            Step::Accept(who) => {
                self.client(who).accept(id).await?;
                self.note_join(who);
            }
            Step::AcceptAndQuit(who) => {
                self.client(who).answer(id, "accept").await?;
                self.note_join(who);
                self.quit(who);
            }
            Step::Decline(who) => {
                self.client(who).answer(id, "decline").await?;
                let inviter = self.room_mut().invites.remove(&who).unwrap();
                self.expect_answer(self.here, inviter);
            }
            Step::Cancel(who, guest) => {
                self.user(who).act_on(id, "cancel-invite", self.user(guest).id).await.is(200);
                let inviter = self.room_mut().invites.remove(&guest).unwrap();
                self.expect_answer(self.here, inviter);
            }
            Step::ExpireInvite(guest) => {
                let age = "UPDATE invites SET created_at = 1 WHERE group_id = ? AND invitee_id = ?";
                assert_eq!(self.server.sql().execute(age, (id, self.user(guest).id)), Ok(1));
                let room = self.room_mut();
                room.expired_invites.extend(room.invites.remove_entry(&guest));
            }
            Step::Promote(who, member) => {
                let request = conclave_proto::v1::UserRequest { user_id: self.user(member).id };
                self.client(who).request(id, "promote", request).await?.is(200);
                self.room_mut().admins.insert(member);
            }
            Step::Rotate(who) => {
                let before = self.clients[&who].epoch(id);
                let outcome = self.client(who).rotate(id).await;
                self.note_attempted_commit(who, before, outcome)?;
            }
            Step::Kick(who, member) => {
                let (user, before) = (self.user(member), self.clients[&who].epoch(id));
                let outcome = self.client(who).kick(id, &user).await;
                self.note_attempted_commit(who, before, outcome)?;
                self.note_departure(self.here, member);
                self.room_mut().leaves.remove(&member);
            }
            Step::Leave(who) => {
                self.client(who).leave(id).await?;
                self.note_departure(self.here, who);
            }
            Step::Reset(who) => self.reset(who).await?,
            Step::DeleteAccount(who) => {
                self.client(who).delete_account().await;
                self.deleted.insert(who, self.user(who));
                self.clients.remove(&who);
                (0..self.rooms.len()).for_each(|index| self.note_departure(index, who));
                for &absent in &self.away {
                    self.lines.waive(absent, |line| line.speaker == who);
                }
            }
            Step::Quit(who) => self.quit(who),
            Step::Start(who) => {
                self.client(who).start().await;
                self.away.remove(&who);
            }
            Step::StartInVain(who) => {
                self.client(who).start_in_vain();
                self.lines.excuse_errors(who);
            }
            Step::LogIn(who) => {
                self.client(who).log_in_again().await;
                self.away.remove(&who);
            }
            Step::NewDevice(who) => {
                self.client(who).move_to_new_device().await;
                self.away.remove(&who);
                (0..self.rooms.len()).for_each(|index| self.note_cut_off(index, who));
            }
            Step::React(who) => _ = self.client(who).react().await,
            Step::Reopen(who) => self.client(who).reopen_stream().await,
            Step::RestartServer => self.restart(),
            Step::CrashServer => self.crash(),
            Step::Maintenance => self.enter_maintenance(),
            Step::SetDisk(disk) => self.set_disk(disk),
            Step::Mute(who) => self.set_muted(who, true),
            Step::Unmute(who) => self.set_muted(who, false),
            Step::Ban(who) => {
                self.server.json(&format!("group ban room{} {who:?}", self.here));
                self.note_departure(self.here, who);
            }
            Step::AgeMessages => self.age_messages(),
            Step::Cleanup => self.clean_up(),
        }
        Ok(())
    }

    async fn create_room(&mut self, who: Who) {
        self.here = self.rooms.len();
        let name = format!("room{}", self.here);
        self.rooms.push(Room {
            id: self.clients.get_mut(&who).unwrap().create_room(&name).await,
            members: vec![who],
            admins: [who].into(),
            leaves: [(who, 0)].into(),
            ..Room::default()
        });
        self.note_commit(self.here, who);
    }

    async fn say(&mut self, speaker: Who) -> Result<(), Failure> {
        let (id, text) = (self.room().id, self.lines.next_text());
        let seq = self.client(speaker).say(id, &text).await?;
        let (room, epoch) = (self.room(), self.clients[&speaker].epoch(id).unwrap());
        // Only in a race can a speaker be behind the commit that let someone in.
        let too_new = room.leaves.iter().filter(|(_, first)| **first > epoch).map(|(who, _)| who);
        let may_err_for: BTreeSet<_> = too_new.chain(&room.cut_off).copied().collect();
        let readers = room.members.iter().filter(|who| !may_err_for.contains(who));
        let owed_to = readers.filter(|who| **who != speaker).copied().collect();
        let read_by = BTreeSet::new();
        self.lines.0.push(Line { room: id, seq, epoch, speaker, owed_to, may_err_for, read_by });
        Ok(())
    }

    async fn invite(&mut self, who: Who, guest: Who, pause: impl FnOnce()) -> Result<(), Failure> {
        // People take longer over this than the rate limits' windows.
        self.server.sql().execute("DELETE FROM rate_uses", []).unwrap();
        let (id, user) = (self.room().id, self.user(guest));
        let before = self.clients[&who].epoch(id);
        let outcome = self.client(who).invite_with_pause(id, &user, pause).await;
        self.note_attempted_commit(who, before, outcome)?;
        let room = self.room_mut();
        room.invites.insert(guest, who);
        room.leaves.insert(guest, room.epoch);
        Ok(())
    }

    async fn reset(&mut self, who: Who) -> Result<(), Failure> {
        let outcome = self.client(who).reset().await;
        let not_rejoined = outcome.inspect_err(|_| _ = self.warned_of_reset.insert(who))?;
        self.warned_of_reset.remove(&who);
        for index in 0..self.rooms.len() {
            let room = &self.rooms[index];
            if !room.members.contains(&who) {
                continue;
            }
            let has_rejoined = !not_rejoined.contains(&room.id);
            assert!(self.may_rejoin(room, who) != Some(!has_rejoined), "in room {index}");
            if has_rejoined {
                self.note_commit(index, who);
                let room = &mut self.rooms[index];
                room.cut_off.remove(&who);
                room.refused.remove(&who);
                room.leaves.insert(who, room.epoch);
                room.info = StoredInfo::Stale;
            } else {
                self.note_cut_off(index, who);
            }
        }
        Ok(())
    }

    fn quit(&mut self, who: Who) {
        self.client(who).quit();
        self.away.insert(who);
        self.answers_due.remove(&who);
    }

    /// What was said since their invite is theirs to read, unless it has been deleted.
    fn note_join(&mut self, who: Who) {
        let room = self.room_mut();
        room.invites.remove(&who);
        room.members.push(who);
        let (id, first_epoch, database) = (room.id, room.leaves[&who], self.server.sql());
        let mut stored =
            database.prepare("SELECT 1 FROM messages WHERE group_id = ? AND seq = ?").unwrap();
        for line in &mut self.lines.0 {
            if line.room == id
                && line.epoch >= first_epoch
                && stored.exists((id, line.seq)).unwrap()
            {
                line.owed_to.insert(who);
            }
        }
        // They were invited under keys that they have since wiped.
        if self.clients[&who].epoch(id).is_none() && self.race.last() == Some(&Step::Accept(who)) {
            self.note_cut_off(self.here, who);
        }
    }

    fn note_departure(&mut self, index: usize, who: Who) {
        let room = &mut self.rooms[index];
        room.remove(who);
        self.lines.waive(who, |line| line.room == room.id);
    }

    fn note_cut_off(&mut self, index: usize, who: Who) {
        let room = &mut self.rooms[index];
        if room.members.contains(&who) {
            room.cut_off.insert(who);
            self.lines.waive(who, |line| line.room == room.id);
        }
    }

    /// `before` is the epoch that `who` was in.
    fn note_attempted_commit(
        &mut self,
        who: Who,
        before: Option<u64>,
        outcome: Result<(), Failure>,
    ) -> Result<(), Failure> {
        let has_moved = self.clients[&who].epoch(self.room().id) != before;
        if outcome.is_err() && has_moved {
            self.note_cut_off(self.here, who);
            self.room_mut().refused.insert(who);
        } else if let Err(Failure::Refused { .. }) = outcome
            && self.clients[&who].kind == Kind::Lookalike
        {
            // It has taken its commit back, which the server can't know.
            self.room_mut().refused.insert(who);
        } else if outcome.is_ok() && self.room().healthy().is_empty() {
            // With everyone cut off, the first fork to be stored becomes the group.
            self.room_mut().cut_off.remove(&who);
            self.room_mut().refused.remove(&who);
            self.note_commit(self.here, who);
        } else if outcome.is_ok() && self.room().cut_off.contains(&who) {
            self.room_mut().info = StoredInfo::Stale;
            self.room_mut().has_commit_from_fork = true;
        } else if outcome.is_ok() {
            self.note_commit(self.here, who);
        }
        outcome
    }

    /// The room's epoch is now the one that `who` is in.
    pub(super) fn note_commit(&mut self, index: usize, who: Who) {
        let (room, client) = (&mut self.rooms[index], &self.clients[&who]);
        room.epoch = client.epoch(room.id).unwrap();
        room.authenticator = client.epoch_authenticator(room.id);
        // After a crash, the server can't tell whether the commit is from a fork.
        let is_in_doubt = client.kind != Kind::Correct && self.race.contains(&Step::CrashServer)
            || room.refused.contains(&who);
        room.info = if is_in_doubt { StoredInfo::Unknown } else { StoredInfo::Fresh };
    }

    pub(super) fn room_mut(&mut self) -> &mut Room {
        &mut self.rooms[self.here]
    }

    pub(crate) fn user(&self, who: Who) -> User {
        self.clients.get(&who).map_or_else(|| self.deleted[&who].clone(), |it| User::clone(it))
    }
}
