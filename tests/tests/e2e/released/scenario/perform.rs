//! What each step does, to the clients and to what is expected.

use std::collections::BTreeSet;

use conclave_tests::User;
use conclave_tests::client::{Client, Kind};

use super::expected::{Line, Room};
use super::{Scenario, Step, Who};

impl Scenario {
    /// One step, with nothing settled after it.
    pub(crate) async fn perform(&mut self, step: Step) {
        self.race.push(step);
        let id = self.rooms.get(self.here).map_or(0, |room| room.id);
        match step {
            Step::CreateRoom(who) => self.create_room(who).await,
            Step::InRoom(index) => self.here = index,
            Step::SetExpiry(who, seconds) => self.client(who).set_expiry(id, seconds).await.is(200),
            Step::Say(who) => self.say(who).await,
            Step::Invite(who, guest) => {
                // People take longer over this than the rate limits' windows.
                self.server.sql().execute("DELETE FROM rate_uses", []).unwrap();
                let user = self.user(guest);
                self.client(who).invite(id, &user).await;
                let epoch = self.note_commit(self.here, who);
                self.room_mut().invites.insert(guest, who);
                self.room_mut().leaves.insert(guest, epoch);
            }
            Step::Accept(who) => {
                self.client(who).answer(id, "accept").await;
                self.room_mut().invites.remove(&who);
                self.room_mut().members.push(who);
            }
            Step::Decline(who) => {
                self.client(who).answer(id, "decline").await;
                self.room_mut().invites.remove(&who);
            }
            Step::Cancel(who, guest) => {
                self.user(who).act_on(id, "cancel-invite", self.user(guest).id).await.is(200);
                self.room_mut().invites.remove(&guest);
            }
            Step::ExpireInvite(guest) => {
                let age = "UPDATE invites SET created_at = 1 WHERE group_id = ? AND invitee_id = ?";
                assert_eq!(self.server.sql().execute(age, (id, self.user(guest).id)), Ok(1));
                self.room_mut().invites.remove(&guest);
            }
            Step::Promote(who, member) => {
                self.user(who).act_on(id, "promote", self.user(member).id).await.is(200);
                self.room_mut().admins.insert(member);
            }
            Step::Rotate(who) => {
                self.client(who).rotate(id).await;
                self.note_commit(self.here, who);
            }
            Step::Kick(who, member) => {
                let user = self.user(member);
                self.client(who).kick(id, &user).await;
                self.note_commit(self.here, who);
                self.room_mut().remove(member);
                self.room_mut().leaves.remove(&member);
                self.lines.waive(member, |line| line.room == id);
            }
            Step::Leave(who) => {
                self.client(who).leave(id).await;
                self.room_mut().remove(who);
            }
            Step::Reset(who) => self.reset(who).await,
            Step::DeleteAccount(who) => {
                self.client(who).delete_account().await;
                self.clients.remove(&who);
                self.rooms.iter_mut().for_each(|room| room.remove(who));
                for &absent in &self.away {
                    self.lines.waive(absent, |line| line.speaker == who);
                }
            }
            Step::Quit(who) => {
                self.client(who).quit();
                self.away.insert(who);
            }
            Step::Start(who) => {
                self.client(who).start().await;
                self.away.remove(&who);
            }
            Step::LogIn(who) => {
                self.client(who).log_in_again().await;
                self.away.remove(&who);
                if self.client(who).kind.is_released() {
                    self.lines.excuse_errors(who);
                }
            }
            Step::React(who) => _ = self.client(who).react().await,
            Step::Reopen(who) => self.client(who).reopen_stream().await,
            Step::RestartServer => {
                self.server.restart();
                self.clients.values_mut().for_each(Client::lose_stream);
            }
            Step::CrashServer => {
                self.server.kill();
                self.server.start();
                for (&who, client) in &mut self.clients {
                    client.lose_stream();
                    // The server has forgotten what it served, and repeats rather than skips.
                    if client.kind != Kind::Correct {
                        self.lines.excuse_errors(who);
                    }
                }
            }
            Step::AgeMessages => {
                self.server.sql().execute("UPDATE messages SET created_at = 1", []).unwrap();
                for &absent in &self.away {
                    self.lines.waive(absent, |_| true);
                }
            }
            Step::Cleanup => {
                self.deleted_entries +=
                    self.server.json("cleanup --now")["messages"].as_u64().unwrap();
            }
        }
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

    async fn say(&mut self, speaker: Who) {
        let (id, text) = (self.room().id, self.lines.next_text());
        let seq = self.client(speaker).say(id, &text).await;
        let (room, epoch) = (self.room(), self.clients[&speaker].epoch(id).unwrap());
        // Only in a race can a speaker be behind the commit that let someone in.
        let too_new = room.leaves.iter().filter(|(_, first)| **first > epoch).map(|(who, _)| who);
        let mut may_err_for: BTreeSet<_> = too_new.chain(&room.keyless).copied().collect();
        let readers = room.members.iter().filter(|who| !may_err_for.contains(who));
        let owed_to = readers.filter(|who| **who != speaker).copied().collect();
        // The GUI fetches for the commit and for the event at once, and is served the line twice.
        if self.race.iter().any(|step| matches!(step, Step::Kick(..) | Step::Reset(_))) {
            may_err_for
                .extend(room.members.iter().filter(|who| self.clients[who].kind == Kind::Gui));
        }
        let read_by = BTreeSet::new();
        self.lines.0.push(Line { room: id, seq, speaker, owed_to, may_err_for, read_by });
    }

    async fn reset(&mut self, who: Who) {
        let refused = self.client(who).reset().await;
        for index in 0..self.rooms.len() {
            let room = &mut self.rooms[index];
            if !room.members.contains(&who) {
                continue;
            }
            assert_eq!(refused.contains(&room.id), room.a_reset_would_fork(), "in room {index}");
            if room.a_reset_would_fork() {
                room.keyless.insert(who);
            } else {
                let epoch = self.note_commit(index, who);
                let room = &mut self.rooms[index];
                room.keyless.remove(&who);
                room.leaves.insert(who, epoch);
                room.reset_epoch = Some(epoch);
            }
        }
    }

    fn room_mut(&mut self) -> &mut Room {
        &mut self.rooms[self.here]
    }

    fn user(&self, who: Who) -> User {
        User::clone(&self.clients[&who])
    }
}
