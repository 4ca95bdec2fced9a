-- Moderation and catch-up. Times are Unix seconds.

-- NULL, or one of the group's admins.
ALTER TABLE groups ADD COLUMN owner_id INTEGER;
ALTER TABLE groups ADD COLUMN paused INTEGER NOT NULL DEFAULT 0;
ALTER TABLE groups ADD COLUMN join_policy TEXT NOT NULL DEFAULT 'invite'
    CHECK (join_policy IN ('invite', 'request'));
-- Where the newest commit is or was, or 0. It outlasts the commit itself.
ALTER TABLE groups ADD COLUMN last_commit_seq INTEGER NOT NULL DEFAULT 0;

-- Never set for an admin.
ALTER TABLE members ADD COLUMN muted INTEGER NOT NULL DEFAULT 0;

CREATE INDEX commits_by_seq ON messages (group_id, seq) WHERE kind = 1;

UPDATE groups
SET last_commit_seq = (SELECT coalesce(max(seq), 0) FROM messages WHERE group_id = groups.id AND kind = 1);

-- A banned user is not a member, and has no invite and no request to join.
CREATE TABLE bans (
    group_id   INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    user_id    INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (group_id, user_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX bans_by_user ON bans (user_id);

CREATE TABLE join_requests (
    group_id   INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    user_id    INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (group_id, user_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX join_requests_by_user ON join_requests (user_id);
CREATE INDEX join_requests_by_age ON join_requests (created_at);

-- Lately spent parts of each user's rate limits, which now include requests to join. They live here
-- so that a request that is rolled back spends nothing.
CREATE TABLE rate_uses (
    user_id INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    kind    INTEGER NOT NULL, -- 0 one of their key packages was handed out, 1 they asked to join
    at_ms   INTEGER NOT NULL  -- Unix milliseconds
) STRICT;
CREATE INDEX rate_uses_by_user ON rate_uses (user_id, kind, at_ms);
INSERT INTO rate_uses SELECT user_id, 0, claimed_at_ms FROM key_package_claims;
DROP TABLE key_package_claims;
