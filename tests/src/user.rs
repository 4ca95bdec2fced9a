//! A logged-in user who sends plain bytes where a real client would send MLS.

use std::ops::Deref;

use bytes::Bytes;
use conclave_proto::v1::*;

use crate::{Endpoint, Events, Protocol, Reply};

pub const PASSWORD: &str = "correct horse";

/// Passes the server's one check, and can be told from others by `tag`.
pub fn key_package(tag: &str) -> Bytes {
    [&[0, 1, 0, 5], tag.as_bytes()].concat().into()
}

impl Endpoint {
    pub async fn try_register(&self, name: &str, token: &str) -> Reply {
        let (username, password, registration_token) = (name.into(), PASSWORD.into(), token.into());
        self.post(
            "register",
            RegisterRequest { username, password, registration_token, alias: String::new() },
        )
        .await
    }

    pub async fn try_log_in(&self, name: &str, password: &str) -> Reply {
        self.post("login", LoginRequest { username: name.into(), password: password.into() }).await
    }

    pub async fn log_in(&self, name: &str) -> User {
        let LoginResponse { token, user_id, username } = self.try_log_in(name, PASSWORD).await.ok();
        self.as_user(user_id, &username, &token)
    }

    pub fn as_user(&self, id: i64, name: &str, token: &str) -> User {
        let endpoint = self.with_header("authorization", &format!("Bearer {token}"));
        User { id, name: name.to_owned(), token: token.to_owned(), endpoint }
    }

    /// Registers and logs in.
    pub async fn user(&self, name: &str) -> User {
        self.try_register(name, "").await.is(201);
        self.log_in(name).await
    }

    pub async fn users<const N: usize>(&self, names: [&str; N]) -> [User; N] {
        let mut users = Vec::new();
        for name in names {
            users.push(self.user(name).await);
        }
        users.try_into().ok().unwrap()
    }
}

#[derive(Clone)]
pub struct User {
    pub id: i64,
    pub name: String,
    pub token: String,
    endpoint: Endpoint,
}

impl Deref for User {
    type Target = Endpoint;

    fn deref(&self) -> &Endpoint {
        &self.endpoint
    }
}

impl User {
    pub fn over(&self, protocol: Protocol) -> Self {
        Self { endpoint: self.speaking(protocol), ..self.clone() }
    }

    pub async fn events(&self) -> Events {
        Events::open(self).await
    }

    /// POSTs to `groups/{group}/{action}`.
    pub async fn act(&self, group: i64, action: &str, request: impl prost::Message) -> Reply {
        self.post(&format!("groups/{group}/{action}"), request).await
    }

    /// For the actions whose request has a user id as its first field.
    pub async fn act_on(&self, group: i64, action: &str, user_id: i64) -> Reply {
        self.act(group, action, PromoteMemberRequest { user_id }).await
    }

    /// GETs `groups/{group}/{what}`.
    pub async fn read(&self, group: i64, what: &str) -> Reply {
        self.get(&format!("groups/{group}/{what}")).await
    }

    /// Tags that start with "last" make last-resort packages.
    pub async fn upload(&self, tags: &[&str]) {
        let entry = |tag: &&str| KeyPackageEntry {
            data: key_package(tag),
            is_last_resort: tag.starts_with("last"),
        };
        let entries = tags.iter().map(entry).collect();
        self.post("key-packages", UploadKeyPackageRequest { entries, ..Default::default() })
            .await
            .is(200);
    }

    pub async fn claim(&self, owner: &Self) -> Reply {
        self.get(&format!("key-packages/{}", owner.id)).await
    }

    pub async fn create_group(&self, name: &str) -> i64 {
        let reply = self
            .post("groups", CreateGroupRequest { group_name: name.into(), alias: String::new() })
            .await;
        reply.is(201);
        reply.decode::<CreateGroupResponse>().group_id
    }

    /// A new group that `members` have joined, in that order. Each join leaves a commit in its log.
    pub async fn group_with(&self, name: &str, members: &[&Self]) -> i64 {
        let group = self.create_group(name).await;
        for member in members {
            member.answer(self.invite(group, member).await, "accept").await.is(200);
        }
        group
    }

    /// The three blobs are "add NAME", "welcome NAME" and "info NAME".
    pub async fn try_invite(&self, group: i64, invitee: &Self) -> Reply {
        let [commit_message, welcome_message, group_info] =
            ["add", "welcome", "info"].map(|what| format!("{what} {}", invitee.name).into());
        self.act(
            group,
            "escrow-invite",
            EscrowInviteRequest {
                invitee_id: invitee.id,
                commit_message,
                welcome_message,
                group_info,
            },
        )
        .await
    }

    /// Returns the invite's id.
    pub async fn invite(&self, group: i64, invitee: &Self) -> i64 {
        self.try_invite(group, invitee).await.is(200);
        invitee.invites().await.iter().find(|invite| invite.group_id == group).unwrap().invite_id
    }

    pub async fn answer(&self, invite: i64, answer: &str) -> Reply {
        self.post(&format!("invites/{invite}/{answer}"), ()).await
    }

    pub async fn invites(&self) -> Vec<PendingInvite> {
        self.get("invites").await.ok::<ListPendingInvitesResponse>().invites
    }

    pub async fn welcomes(&self) -> Vec<PendingWelcome> {
        self.get("welcomes").await.ok::<ListPendingWelcomesResponse>().welcomes
    }

    pub async fn groups(&self) -> Vec<GroupInfo> {
        self.get("groups").await.ok::<ListGroupsResponse>().groups
    }

    pub async fn group(&self, id: i64) -> GroupInfo {
        self.groups().await.into_iter().find(|group| group.group_id == id).expect("not a member")
    }

    /// Each member as "NAME ROLE".
    pub async fn roster(&self, group: i64) -> Vec<String> {
        self.group(group)
            .await
            .members
            .iter()
            .map(|member| format!("{} {}", member.username, member.role))
            .collect()
    }

    pub async fn set_expiry(&self, group: i64, seconds: i64) -> Reply {
        let request = UpdateGroupRequest {
            message_expiry_seconds: seconds,
            update_message_expiry: true,
            ..Default::default()
        };
        self.patch(&format!("groups/{group}"), request).await
    }

    pub async fn try_send(&self, group: i64, body: impl Into<Bytes>) -> Reply {
        self.act(group, "messages", SendMessageRequest { mls_message: body.into() }).await
    }

    pub async fn send(&self, group: i64, body: impl Into<Bytes>) -> u64 {
        self.try_send(group, body).await.ok::<SendMessageResponse>().sequence_num
    }

    pub async fn commit(
        &self,
        group: i64,
        commit: impl Into<Bytes>,
        group_info: impl Into<Bytes>,
    ) -> Reply {
        let request = UploadCommitRequest {
            commit_message: commit.into(),
            group_info: group_info.into(),
            ..Default::default()
        };
        self.act(group, "commit", request).await
    }

    pub async fn group_info(&self, group: i64) -> Bytes {
        self.read(group, "group-info").await.ok::<GetGroupInfoResponse>().group_info
    }

    pub async fn page(&self, group: i64, query: &str) -> Vec<StoredMessage> {
        self.read(group, &format!("messages?{query}")).await.ok::<GetMessagesResponse>().messages
    }

    /// Every message after `after`, page by page.
    pub async fn fetch(&self, group: i64, after: u64) -> Vec<StoredMessage> {
        let mut messages: Vec<StoredMessage> = Vec::new();
        loop {
            let after = messages.last().map_or(after, |message| message.sequence_num);
            let page = self.page(group, &format!("after={after}&limit=500")).await;
            let ended = page.len() < 500;
            messages.extend(page);
            if ended {
                return messages;
            }
        }
    }

    /// The whole log, as text.
    pub async fn log(&self, group: i64) -> Vec<String> {
        self.fetch(group, 0)
            .await
            .iter()
            .map(|message| String::from_utf8_lossy(&message.mls_message).into())
            .collect()
    }
}
