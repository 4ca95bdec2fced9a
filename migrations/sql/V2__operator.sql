-- What the operator's commands store. Times are Unix seconds.

-- A suspended user has no sessions and can't open one.
ALTER TABLE users ADD COLUMN suspended INTEGER NOT NULL DEFAULT 0;

CREATE TABLE registration_tokens (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    token_hash BLOB NOT NULL UNIQUE,       -- SHA-256
    label      TEXT NOT NULL,
    uses       INTEGER NOT NULL DEFAULT 0, -- registrations that succeeded
    max_uses   INTEGER,                    -- NULL for any number
    created_at INTEGER NOT NULL,
    expires_at INTEGER,                    -- NULL for never
    revoked    INTEGER NOT NULL DEFAULT 0
) STRICT;

-- Exactly one row.
CREATE TABLE server_state (
    id                   INTEGER PRIMARY KEY CHECK (id = 1),
    -- Overrides the config file, unless NULL.
    registration_mode    TEXT CHECK (registration_mode IN ('open', 'token-only', 'closed')),
    -- The config file's token. The next two columns count only while the file holds this one.
    config_token_hash    BLOB,
    config_token_uses    INTEGER NOT NULL DEFAULT 0,
    config_token_revoked INTEGER NOT NULL DEFAULT 0,
    last_cleanup_at      INTEGER,
    last_backup_at       INTEGER,
    -- Filled and emptied again to find out whether a failing disk has recovered.
    write_probe          BLOB
) STRICT;
INSERT INTO server_state (id) VALUES (1);

-- Only the newest entries are kept.
CREATE TABLE audit_log (
    id     INTEGER PRIMARY KEY,
    at     INTEGER NOT NULL,
    uid    INTEGER NOT NULL,
    actor  TEXT NOT NULL, -- the account name that `uid` had at the time
    action TEXT NOT NULL,
    target TEXT NOT NULL
) STRICT;
