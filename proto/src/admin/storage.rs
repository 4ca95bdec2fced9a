//! The calls about cleanups, backups and migrations.

use super::*;

calls! {
    "cleanup/policy": CleanupPolicyRequest => CleanupPolicy,
    "cleanup/run": CleanupRequest => CleanupReport,
    "compact": CompactRequest => Compacted,
    "backups/create": CreateBackupRequest => Backup,
    "backups/confirm-download": ConfirmDownloadRequest => (),
    "backups/list": ListBackupsRequest => BackupFiles,
    "migrations/status": MigrationStatusRequest => MigrationStatus,
    "migrations/up": MigrateRequest => Migrated,
}
