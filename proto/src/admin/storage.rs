//! The calls about disk space, cleanups, backups and migrations.

use super::*;

calls! {
    "usage": UsageRequest => DiskUsage,
    "cleanup/policy": CleanupPolicyRequest => CleanupPolicy,
    "cleanup/run": CleanupRequest => CleanupReport,
    "progress": ProgressRequest => Progress,
    "compact": CompactRequest => Compacted,
    "backups/create": CreateBackupRequest => Backup,
    "backups/confirm-download": ConfirmDownloadRequest => (),
    "backups/list": ListBackupsRequest => BackupFiles,
    "migrations/status": MigrationStatusRequest => MigrationStatus,
    "migrations/up": MigrateRequest => Migrated,
}
