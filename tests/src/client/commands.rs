//! What a user can tell a client to do.

use conclave_proto::v1::*;
use prost::Message;

use super::{Client, Failure};
use crate::mls::MlsUser;
use crate::{PASSWORD, User};

type Result<T = ()> = std::result::Result<T, Failure>;

impl Client {
    pub async fn create_room(&mut self, name: &str) -> i64 {
        let room = self.mls.create_room(name).await;
        self.load_groups().await;
        room
    }

    /// Encrypts in the present epoch, without a fetch. Returns the message's number.
    pub async fn say(&mut self, room: i64, text: &str) -> Result<u64> {
        let message = self.mls.encrypt(room, text);
        let reply = self.try_send(room, message).await;
        let seq = self.check(reply)?.ok::<SendMessageResponse>().sequence_num;
        // A released client jumps over whatever it hasn't fetched.
        if self.kind.is_released() || seq == self.cursor(room) + 1 {
            self.raise_cursor(room, seq);
        }
        Ok(seq)
    }

    pub async fn invite(&mut self, room: i64, invitee: &User) -> Result {
        self.invite_with_pause(room, invitee, || {}).await
    }

    /// Calls `pause` between the two requests that make an invite.
    pub async fn invite_with_pause(
        &mut self,
        room: i64,
        invitee: &User,
        pause: impl FnOnce(),
    ) -> Result {
        let request = InviteToGroupRequest { user_ids: vec![invitee.id] };
        let claimed: InviteToGroupResponse = self.request(room, "invite", request).await?.ok();
        let package = &claimed.member_key_packages[&invitee.id];
        self.commit_with(room, "escrow-invite", |mls| {
            let request = mls.commit_addition(room, invitee, package).ok_or(Failure::HasLeaf);
            pause();
            request
        })
        .await
    }

    /// Joins at once, whether or not a stream is open.
    pub async fn accept(&mut self, room: i64) -> Result {
        self.answer(room, "accept").await?;
        if self.kind.is_released() {
            self.join_as_released().await;
        } else {
            self.fetch_everything().await;
        }
        Ok(())
    }

    /// `answer` is "accept" or "decline". After an accept, the Welcome is still waiting.
    pub async fn answer(&mut self, room: i64, answer: &str) -> Result {
        let invite = self.invites().await.into_iter().find(|invite| invite.group_id == room);
        let reply = self.mls.answer(invite.expect("no invite").invite_id, answer).await;
        self.check(reply).map(drop)
    }

    pub async fn rotate(&mut self, room: i64) -> Result {
        self.commit_with(room, "commit", |mls| {
            let request = mls.propose_rotation(room);
            mls.finish_commit(room, true);
            Ok(request)
        })
        .await
    }

    /// As `/rooms` and then `/kick`, which takes only a name from the list of members.
    pub async fn kick(&mut self, room: i64, user: &User) -> Result {
        self.load_groups().await;
        let members = self.listing(room).map_or(&[][..], |group| &group.members);
        if self.kind.is_released() && members.iter().all(|member| member.user_id != user.id) {
            return Err(Failure::NotListed);
        }
        self.commit_with(room, "remove", |mls| match mls.has_leaf(room, user) {
            true => Ok(mls.commit_removal(room, user)),
            false => Err(Failure::NoLeaf),
        })
        .await
    }

    /// With no commit, as MLS lets nobody commit their own removal.
    pub async fn leave(&mut self, room: i64) -> Result {
        self.request(room, "leave", ()).await?.is(200);
        self.drop_room(room);
        Ok(())
    }

    /// If the server refuses to begin, the keys are kept. Otherwise they are wiped, and this returns
    /// the groups that could not be rejoined.
    pub async fn reset(&mut self) -> Result<Vec<i64>> {
        self.finish_fetches(|_| true);
        self.load_groups().await;
        let reply = self.post("reset-account", ()).await;
        self.check(reply)?.is(200);
        self.mls = MlsUser::with_new_identity(User::clone(self)).await;
        let mut not_rejoined = Vec::new();
        for room in self.rooms() {
            if self.rejoin(room).await.is_err() {
                self.mls.forget(room);
                not_rejoined.push(room);
            }
        }
        Ok(not_rejoined)
    }

    pub async fn delete_account(&mut self) {
        self.quit();
        let request = DeleteAccountRequest { password: PASSWORD.into() };
        self.post("delete-account", request).await.is(200);
    }

    /// For the commands that need no MLS, such as `/promote`.
    pub async fn request(
        &mut self,
        room: i64,
        action: &str,
        request: impl Message,
    ) -> Result<crate::Reply> {
        let reply = self.act(room, action, request).await;
        self.check(reply)
    }

    /// It says nothing of a refusal. A reset that failed leaves a member with no keys to rotate.
    pub(super) async fn answer_decline(&mut self, room: i64) {
        if self.epoch(room).is_some() {
            let _ = self.rotate(room).await;
        }
    }

    async fn rejoin(&mut self, room: i64) -> Result {
        let reply = User::read(self, room, "group-info").await;
        let offer: GetGroupInfoResponse = self.check(reply)?.ok();
        let request = self.mls.commit_rejoin(room, &offer.group_info);
        self.request(room, "external-join", request).await.map(drop)
    }

    /// `apply` makes a commit and moves to its epoch. A released client stays there even if the
    /// server refuses the commit, and so is on a fork.
    async fn commit_with<R: Message>(
        &mut self,
        room: i64,
        action: &str,
        apply: impl FnOnce(&mut MlsUser) -> Result<R>,
    ) -> Result {
        let before = self.mls.save(room);
        let request = apply(&mut self.mls)?;
        let outcome = self.request(room, action, request).await;
        if outcome.is_err() && !self.kind.is_released() {
            self.mls.restore(room, before);
        }
        outcome.map(drop)
    }
}
