-- What the operator needs for dealing with people. Times are Unix seconds.

-- A suspension is over once `suspended_until` has passed, though `suspended` stays 1. NULL for no end.
ALTER TABLE users ADD COLUMN suspended_until INTEGER;
-- Shown to the user when their login is refused.
ALTER TABLE users ADD COLUMN suspension_reason TEXT;
CREATE INDEX users_with_reasons ON users (suspension_reason) WHERE suspension_reason IS NOT NULL;

-- The token that they registered with: 0 for the config file's, and NULL for none or unknown.
ALTER TABLE users ADD COLUMN token_id INTEGER;
CREATE INDEX users_by_token ON users (token_id) WHERE token_id IS NOT NULL;

-- It is kept out of `users`, where each change makes the server encode the user's groups again.
CREATE TABLE last_active (
    user_id INTEGER PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    day     INTEGER NOT NULL -- the start of that day in UTC
) STRICT;
-- When `last_active` began, if there were users before that. Any of them may have been active then.
ALTER TABLE server_state ADD COLUMN last_active_since INTEGER;
UPDATE server_state SET last_active_since = unixepoch() WHERE EXISTS (SELECT 1 FROM users);

-- A `name_hash` is the SHA-256 of this salt, followed by a username in lower case.
ALTER TABLE server_state ADD COLUMN name_salt TEXT NOT NULL DEFAULT '';
UPDATE server_state SET name_salt = lower(hex(randomblob(16)));

CREATE TABLE deleted_names (
    name_hash  BLOB PRIMARY KEY,
    deleted_at INTEGER NOT NULL, -- the latest time
    was_used   INTEGER NOT NULL  -- 0 if the account was rejected before any other user could see it
) STRICT, WITHOUT ROWID;

-- The bans of deleted accounts, which fall on whoever takes the name next.
CREATE TABLE name_bans (
    name_hash  BLOB NOT NULL,
    group_id   INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (name_hash, group_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX name_bans_by_group ON name_bans (group_id);

-- 1 while the operator keeps the group out of the directory. Its `join_policy` can't be 'open'.
ALTER TABLE groups ADD COLUMN unlisted INTEGER NOT NULL DEFAULT 0;
