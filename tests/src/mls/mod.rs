//! A chat client with real MLS: cipher suite 6, and the user id as an 8-byte credential. Apart from
//! joining open groups, it uses only v0.1's routes and fields.

mod entry;

use std::collections::HashMap;
use std::ops::Deref;

use bytes::Bytes;
use conclave_proto::v1::*;
use mls_rs::client_builder::{BaseConfig, WithCryptoProvider, WithIdentityProvider};
use mls_rs::error::MlsError;
use mls_rs::group::CommitOutput;
use mls_rs::identity::SigningIdentity;
use mls_rs::identity::basic::{BasicCredential, BasicIdentityProvider};
use mls_rs::{CipherSuite, CipherSuiteProvider, Client, CryptoProvider, Group, MlsMessage};
use mls_rs_crypto_openssl::OpensslCryptoProvider;
use sha2::{Digest, Sha256};

use crate::{Endpoint, User};
pub(crate) use entry::Entry;

const SUITE: CipherSuite = CipherSuite::CURVE448_CHACHA;

/// What [`MlsUser::read`] gives in place of a message that it can't decrypt.
pub const UNREADABLE: &str = "<unreadable>";

type Config = WithIdentityProvider<
    BasicIdentityProvider,
    WithCryptoProvider<OpensslCryptoProvider, BaseConfig>,
>;

pub struct MlsUser {
    user: User,
    client: Client<Config>,
    fingerprint: String,
    rooms: HashMap<i64, Room>,
}

#[derive(Clone)]
pub(crate) struct Room {
    group: Group<Config>,
    /// Nothing from before this epoch was meant for us.
    first_epoch: u64,
    last_seen: u64,
}

impl Deref for MlsUser {
    type Target = User;

    fn deref(&self) -> &User {
        &self.user
    }
}

impl MlsUser {
    pub async fn register(endpoint: &Endpoint, name: &str) -> Self {
        Self::with_new_identity(endpoint.user(name).await).await
    }

    /// Keeps the MLS state, as a client does.
    pub async fn log_in_again(&mut self) {
        self.user = self.user.log_in(&self.name).await;
        self.publish_key_packages().await;
    }

    /// Forgets every key, and rejoins each group by an external commit.
    pub async fn reset(self) -> Self {
        self.post("reset-account", ()).await.is(200);
        let mut wiped = Self::with_new_identity(self.user).await;
        for GroupInfo { group_id: id, .. } in wiped.groups().await {
            let request = wiped.commit_rejoin(id, &wiped.group_info(id).await);
            wiped.act(id, "external-join", request).await.is(200);
        }
        wiped
    }

    /// Starts again for as long as another commit gets in first. Returns how many tries it took.
    pub async fn join_open_group(&mut self, id: i64) -> usize {
        let mut tries = 0;
        loop {
            tries += 1;
            let offer: GetGroupInfoResponse = self.user.read(id, "group-info").await.ok();
            let info = MlsMessage::from_bytes(&offer.group_info).unwrap();
            let (group, commit) =
                self.client.external_commit_builder().unwrap().build(info).unwrap();
            let request = ExternalJoinRequest {
                commit_message: bytes(&commit),
                group_info: group_info(&group),
                ..Default::default()
            };
            let route = format!("external-join?if_last_commit={}", offer.last_commit_seq);
            let reply = self.act(id, &route, request).await;
            if reply.status != 409 {
                reply.is(200);
                self.enter(id, group);
                return tries;
            }
        }
    }

    pub async fn create_room(&mut self, name: &str) -> i64 {
        let id = self.create_group(name).await;
        let group = self.client.create_group(Default::default(), Default::default(), None).unwrap();
        self.enter(id, group);
        self.rotate(id).await;
        id
    }

    pub async fn invite(&mut self, id: i64, invitee: &User) {
        let claimed: InviteToGroupResponse =
            self.act(id, "invite", InviteToGroupRequest { user_ids: vec![invitee.id] }).await.ok();
        let request = self.commit_addition(id, invitee, &claimed.member_key_packages[&invitee.id]);
        self.act(id, "escrow-invite", request.expect("they have a leaf")).await.is(200);
    }

    /// Gives the invitee a leaf, and returns the request for `escrow-invite`. `None` if they have one.
    pub(crate) fn commit_addition(
        &mut self,
        id: i64,
        invitee: &User,
        key_package: &[u8],
    ) -> Option<EscrowInviteRequest> {
        let package = MlsMessage::from_bytes(key_package).unwrap();
        let output = match self.room(id).commit_builder().add_member(package).unwrap().build() {
            Err(MlsError::DuplicateLeafData(_)) => return None,
            built => built.unwrap(),
        };
        let (commit_message, group_info) = self.apply(id, &output);
        let (invitee_id, welcome_message) = (invitee.id, bytes(&output.welcome_messages[0]));
        Some(EscrowInviteRequest { invitee_id, commit_message, welcome_message, group_info })
    }

    /// Accepts the one pending invite and joins by its Welcome.
    pub async fn accept(&mut self) {
        self.answer(self.invites().await[0].invite_id, "accept").await.is(200);
        self.join_by_welcomes().await;
    }

    /// Returns the groups that it joined.
    pub(crate) async fn join_by_welcomes(&mut self) -> Vec<i64> {
        let mut joined = Vec::new();
        for welcome in self.welcomes().await {
            let message = MlsMessage::from_bytes(&welcome.welcome_message).unwrap();
            // It fails if the keys that it was meant for have been wiped.
            let Ok((group, _)) = self.client.join_group(None, &message, None) else { continue };
            self.enter(welcome.group_id, group);
            self.post(&format!("welcomes/{}/accept", welcome.welcome_id), ()).await.is(204);
            joined.push(welcome.group_id);
        }
        joined
    }

    pub(crate) fn forget(&mut self, id: i64) {
        self.rooms.remove(&id);
    }

    pub(crate) fn save(&self, id: i64) -> Room {
        self.rooms[&id].clone()
    }

    pub(crate) fn restore(&mut self, id: i64, saved: Room) {
        self.rooms.insert(id, saved);
    }

    pub fn has_leaf(&self, id: i64, user: &User) -> bool {
        self.rooms[&id].group.member_with_identity(&user.id.to_be_bytes()).is_ok()
    }

    pub async fn rotate(&mut self, id: i64) {
        let request = self.propose_rotation(id);
        self.act(id, "commit", request).await.is(200);
        self.finish_commit(id, true);
    }

    /// An empty commit that stays pending until [`MlsUser::finish_commit`].
    pub fn propose_rotation(&mut self, id: i64) -> UploadCommitRequest {
        let output = self.room(id).commit(Vec::new()).unwrap();
        let mut next = self.room(id).clone();
        next.apply_pending_commit().unwrap();
        UploadCommitRequest {
            commit_message: bytes(&output.commit_message),
            group_info: group_info(&next),
            mls_group_id: hex::encode(next.group_id()),
        }
    }

    pub fn finish_commit(&mut self, id: i64, accepted: bool) {
        if accepted {
            self.room(id).apply_pending_commit().unwrap();
        } else {
            self.room(id).clear_pending_commit();
        }
    }

    /// Takes the user's leaf out of the tree, and returns the request for `remove`.
    pub fn commit_removal(&mut self, id: i64, user: &User) -> RemoveMemberRequest {
        let leaf = self.room(id).member_with_identity(&user.id.to_be_bytes()).unwrap().index;
        let output = self.room(id).commit_builder().remove_member(leaf).unwrap().build().unwrap();
        let (commit_message, group_info) = self.apply(id, &output);
        RemoveMemberRequest { user_id: user.id, commit_message, group_info }
    }

    pub async fn say(&mut self, id: i64, text: &str) -> u64 {
        let message = self.encrypt(id, text);
        self.send(id, message).await
    }

    pub(crate) fn encrypt(&mut self, id: i64, text: &str) -> Bytes {
        bytes(&self.room(id).encrypt_application_message(text.as_bytes(), Vec::new()).unwrap())
    }

    /// Fetches what is new, follows its commits, and returns what others said.
    pub async fn read(&mut self, id: i64) -> Vec<String> {
        let messages = self.fetch(id, self.rooms[&id].last_seen).await;
        self.process(id, &messages)
    }

    pub fn process(&mut self, id: i64, messages: &[StoredMessage]) -> Vec<String> {
        let mut said = Vec::new();
        for stored in messages {
            self.rooms.get_mut(&id).unwrap().last_seen = stored.sequence_num;
            match self.decrypt(id, stored) {
                Entry::Chat(text) => said.push(text),
                Entry::UnreadableChat => said.push(UNREADABLE.to_owned()),
                _ => {}
            }
        }
        said
    }

    /// `None` for a group whose keys we don't hold.
    pub fn epoch(&self, id: i64) -> Option<u64> {
        self.rooms.get(&id).map(|room| room.group.current_epoch())
    }

    /// Equal for two members exactly when they are in the same epoch of the same group.
    pub fn epoch_authenticator(&self, id: i64) -> Vec<u8> {
        self.rooms[&id].group.epoch_authenticator().unwrap().to_vec()
    }

    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    pub(crate) async fn with_new_identity(user: User) -> Self {
        let crypto = OpensslCryptoProvider::default();
        let (secret, public) =
            crypto.cipher_suite_provider(SUITE).unwrap().signature_key_generate().unwrap();
        let fingerprint = hex::encode(Sha256::digest(&*public));
        let identity = SigningIdentity::new(
            BasicCredential::new(user.id.to_be_bytes().into()).into_credential(),
            public,
        );
        let client = Client::builder()
            .crypto_provider(crypto)
            .identity_provider(BasicIdentityProvider)
            .signing_identity(identity, secret, SUITE)
            .build();
        let person = Self { user, client, fingerprint, rooms: HashMap::new() };
        person.publish_key_packages().await;
        person
    }

    async fn publish_key_packages(&self) {
        let entry = |number| {
            let package = self
                .client
                .generate_key_package_message(Default::default(), Default::default(), None)
                .unwrap();
            KeyPackageEntry { data: bytes(&package), is_last_resort: number == 5 }
        };
        let (entries, signing_key_fingerprint) =
            ((0..6).map(entry).collect(), self.fingerprint.clone());
        self.post(
            "key-packages",
            UploadKeyPackageRequest { entries, signing_key_fingerprint, ..Default::default() },
        )
        .await
        .is(200);
    }

    /// Joins by an external commit, and returns the request for `external-join`.
    pub(crate) fn commit_rejoin(&mut self, id: i64, group_info: &[u8]) -> ExternalJoinRequest {
        let builder = || self.client.external_commit_builder().unwrap();
        let info = || MlsMessage::from_bytes(group_info).unwrap();
        // The wiped state can't say which leaf was ours, but the clash with it does.
        let built = match builder().build(info()) {
            Err(MlsError::DuplicateLeafData(leaf)) => builder().with_removal(leaf).build(info()),
            other => other,
        };
        let (group, commit) = built.unwrap();
        let (commit_message, mls_group_id) = (bytes(&commit), hex::encode(group.group_id()));
        self.enter(id, group);
        ExternalJoinRequest { commit_message, mls_group_id, ..Default::default() }
    }

    fn enter(&mut self, id: i64, group: Group<Config>) {
        self.rooms.insert(id, Room { first_epoch: group.current_epoch(), group, last_seen: 0 });
    }

    fn room(&mut self, id: i64) -> &mut Group<Config> {
        &mut self.rooms.get_mut(&id).unwrap().group
    }

    /// Moves to the commit's epoch at once, as the released clients do.
    fn apply(&mut self, id: i64, output: &CommitOutput) -> (Bytes, Bytes) {
        self.finish_commit(id, true);
        (bytes(&output.commit_message), group_info(self.room(id)))
    }
}

fn group_info(group: &Group<Config>) -> Bytes {
    bytes(&group.group_info_message_allowing_ext_commit(true).unwrap())
}

fn bytes(message: &MlsMessage) -> Bytes {
    message.to_bytes().unwrap().into()
}
