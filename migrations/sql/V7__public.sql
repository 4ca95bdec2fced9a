-- Approval of accounts, open groups and limits on floods.

-- 1 while an account awaits the operator. It has no sessions, and no other user can see it.
ALTER TABLE users ADD COLUMN pending INTEGER NOT NULL DEFAULT 0;
CREATE INDEX users_by_pending ON users (pending, created_at);

-- These find the names that differ from another only in case.
CREATE INDEX users_by_folded_name ON users (username COLLATE NOCASE);
CREATE INDEX groups_by_folded_name ON groups (name COLLATE NOCASE);

-- A CHECK can't be changed, so each of these two columns is replaced.
ALTER TABLE server_state RENAME COLUMN registration_mode TO old_mode;
ALTER TABLE server_state ADD COLUMN registration_mode TEXT
    CHECK (registration_mode IN ('open', 'approval', 'token-only', 'closed'));
UPDATE server_state SET registration_mode = old_mode;
ALTER TABLE server_state DROP COLUMN old_mode;

ALTER TABLE groups RENAME COLUMN join_policy TO old_policy;
ALTER TABLE groups ADD COLUMN join_policy TEXT NOT NULL DEFAULT 'invite'
    CHECK (join_policy IN ('invite', 'request', 'open'));
UPDATE groups SET join_policy = old_policy;
ALTER TABLE groups DROP COLUMN old_policy;
CREATE INDEX groups_by_policy ON groups (join_policy);

-- Whether they were muted when they went. They still are if they walk back into an open group.
ALTER TABLE former_members ADD COLUMN muted INTEGER NOT NULL DEFAULT 0;

-- New kinds: 2 they joined an open group, 3 they sent a message, 4 they sent a commit, and 5 their
-- invite to `other_id` ended unaccepted.
ALTER TABLE rate_uses ADD COLUMN other_id INTEGER NOT NULL DEFAULT 0;
