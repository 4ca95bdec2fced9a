//! The admin socket: its messages, and which path and reply belong to which request.

include!(concat!(env!("OUT_DIR"), "/conclave.admin.v1.rs"));

/// A POST here is answered with a fresh, verified backup as the raw body, with its length in
/// `Content-Length` and its digest in [`SHA256_HEADER`].
pub const DOWNLOAD_BACKUP_PATH: &str = "/admin/v1/backups/download";

/// Holds the SHA-256 of a downloaded backup, in hex.
pub const SHA256_HEADER: &str = "conclave-sha256";

/// A request that can be POSTed to the admin socket.
pub trait Call: prost::Message + Default + 'static {
    const PATH: &'static str;
    type Reply: prost::Message + Default;
}

macro_rules! calls {
    ($($path:literal: $request:ident => $reply:ty,)*) => {$(
        impl Call for $request {
            const PATH: &'static str = concat!("/admin/v1/", $path);
            type Reply = $reply;
        }
    )*};
}

calls! {
    "status": StatusRequest => Status,
    "reload": ReloadRequest => Reloaded,
    "doctor": DoctorRequest => Findings,
    "audit": AuditRequest => AuditLog,
    "metrics": MetricsRequest => Metrics,
    "cleanup/policy": CleanupPolicyRequest => CleanupPolicy,
    "cleanup/run": CleanupRequest => CleanupReport,
    "compact": CompactRequest => Compacted,
    "registration/show": RegistrationRequest => Registration,
    "registration/set": SetRegistrationRequest => Registration,
    "tokens/create": CreateTokenRequest => CreatedToken,
    "tokens/list": ListTokensRequest => Tokens,
    "tokens/revoke": RevokeTokenRequest => Tokens,
    "users/list": ListUsersRequest => Users,
    "users/show": ShowUserRequest => UserDetail,
    "users/suspend": SuspendUserRequest => UserChanged,
    "users/logout": LogoutUserRequest => UserChanged,
    "users/reset-password": ResetPasswordRequest => UserChanged,
    "users/delete": DeleteUserRequest => UserChanged,
    "key-packages": KeyPackagesRequest => KeyPackageCounts,
    "groups/list": ListGroupsRequest => Groups,
    "groups/show": ShowGroupRequest => GroupDetail,
    "groups/promote": PromoteRequest => GroupChanged,
    "groups/ban": BanRequest => GroupChanged,
    "groups/mute": MuteRequest => GroupChanged,
    "groups/pause": PauseRequest => GroupChanged,
    "groups/owner": SetOwnerRequest => GroupChanged,
    "groups/delete": DeleteGroupRequest => GroupChanged,
    "invites/list": ListInvitesRequest => Invites,
    "invites/cancel": CancelInviteRequest => Invite,
    "backups/create": CreateBackupRequest => Backup,
    "backups/confirm-download": ConfirmDownloadRequest => (),
    "backups/list": ListBackupsRequest => BackupFiles,
    "migrations/status": MigrationStatusRequest => MigrationStatus,
    "migrations/up": MigrateRequest => Migrated,
}
