//! The calls about registration, users and groups.

use super::*;

calls! {
    "registration/show": RegistrationRequest => Registration,
    "registration/set": SetRegistrationRequest => Registration,
    "tokens/create": CreateTokenRequest => CreatedToken,
    "tokens/list": ListTokensRequest => Tokens,
    "tokens/revoke": RevokeTokenRequest => Tokens,
    "users/list": ListUsersRequest => Users,
    "users/show": ShowUserRequest => UserDetail,
    "users/decide": DecideRequest => Decided,
    "users/suspend": SuspendUserRequest => UserChanged,
    "users/logout": LogoutUserRequest => UserChanged,
    "users/reset-password": ResetPasswordRequest => UserChanged,
    "users/quota": QuotaRequest => UserUsage,
    "users/delete": DeleteUserRequest => UserChanged,
    "key-packages": KeyPackagesRequest => KeyPackageCounts,
    "groups/list": ListGroupsRequest => Groups,
    "groups/show": ShowGroupRequest => GroupDetail,
    "groups/promote": PromoteRequest => GroupChanged,
    "groups/ban": BanRequest => GroupChanged,
    "groups/mute": MuteRequest => GroupChanged,
    "groups/pause": PauseRequest => GroupChanged,
    "groups/owner": SetOwnerRequest => GroupChanged,
    "groups/purge": PurgeRequest => Purged,
    "groups/delete": DeleteGroupRequest => GroupChanged,
    "invites/list": ListInvitesRequest => Invites,
    "invites/cancel": CancelInviteRequest => Invite,
}
