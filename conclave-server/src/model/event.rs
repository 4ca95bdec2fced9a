use super::{GroupId, InviteId, Seq, UserId};

/// Something that clients are told, once it is committed.
#[derive(Debug)]
pub(crate) enum Event {
    NewMessage {
        group: GroupId,
        seq: Seq,
        sender: UserId,
    },
    /// Version 0.1 has no such event: it tells of a commit by what the commit does.
    CommitStored {
        group: GroupId,
        seq: Seq,
        sender: UserId,
    },
    GroupUpdate {
        group: GroupId,
        change: GroupChange,
    },
    Welcome {
        group: GroupId,
        alias: String,
    },
    MemberRemoved {
        group: GroupId,
        user: UserId,
    },
    IdentityReset {
        group: GroupId,
        user: UserId,
    },
    InviteReceived {
        invite: InviteId,
        group: GroupId,
        name: String,
        alias: String,
        inviter: UserId,
    },
    InviteDeclined {
        group: GroupId,
        invitee: UserId,
    },
    InviteCancelled {
        group: GroupId,
    },
    GroupDeleted {
        group: GroupId,
    },
    MessageDeleted {
        group: GroupId,
        seq: Seq,
        by: UserId,
    },
    JoinRequested {
        group: GroupId,
        user: UserId,
    },
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum GroupChange {
    Commit,
    MemberProfile,
    Settings,
    Roles,
}

impl GroupChange {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Commit => "commit",
            Self::MemberProfile => "member_profile",
            Self::Settings => "group_settings",
            Self::Roles => "role_change",
        }
    }
}
