-- What the public API stores.
--
-- Times are Unix seconds. An absent alias, fingerprint or MLS group id is ''. AUTOINCREMENT marks
-- the ids that clients hold on to, which must never be issued twice. A large blob is the last
-- column of its row, so that reading the others doesn't walk its overflow pages.

CREATE TABLE users (
    id            INTEGER PRIMARY KEY AUTOINCREMENT, -- also the user's MLS identity
    username      TEXT NOT NULL UNIQUE,              -- case-sensitive
    alias         TEXT NOT NULL,
    fingerprint   TEXT NOT NULL DEFAULT '',          -- as uploaded, unchecked
    password_hash TEXT NOT NULL,                     -- Argon2id, as a PHC string
    created_at    INTEGER NOT NULL
) STRICT;

CREATE TABLE sessions (
    token_hash BLOB PRIMARY KEY, -- SHA-256 of the token's 64 characters
    user_id    INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    created_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL  -- the first second in which it no longer works
) STRICT, WITHOUT ROWID;
CREATE INDEX sessions_by_user ON sessions (user_id, expires_at);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

CREATE TABLE key_packages (
    id          INTEGER PRIMARY KEY, -- orders a user's packages, oldest first
    user_id     INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    last_resort INTEGER NOT NULL CHECK (last_resort IN (0, 1)),
    data        BLOB NOT NULL
) STRICT;
CREATE INDEX key_packages_by_user ON key_packages (user_id, last_resort);

-- When each of a user's packages was lately handed out. The rate limit lives here so that a
-- request that is rolled back spends none of it.
CREATE TABLE key_package_claims (
    user_id       INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    claimed_at_ms INTEGER NOT NULL -- Unix milliseconds
) STRICT;
CREATE INDEX key_package_claims_by_user ON key_package_claims (user_id, claimed_at_ms);

CREATE TABLE groups (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    name          TEXT NOT NULL UNIQUE,
    alias         TEXT NOT NULL,
    mls_group_id  TEXT NOT NULL DEFAULT '',   -- set once
    expiry        INTEGER NOT NULL DEFAULT -1 -- -1 keep, 0 until fetched, else seconds
                  CHECK (expiry >= -1),
    created_at    INTEGER NOT NULL,
    -- The triggers on `messages` keep these three, so that nothing has to count a log.
    last_seq      INTEGER NOT NULL DEFAULT 0, -- never falls, whatever is deleted
    message_count INTEGER NOT NULL DEFAULT 0,
    message_bytes INTEGER NOT NULL DEFAULT 0
) STRICT;

-- The newest MLS GroupInfo. It is kept out of `groups`, whose row every message rewrites.
CREATE TABLE group_infos (
    group_id INTEGER PRIMARY KEY REFERENCES groups ON DELETE CASCADE,
    data     BLOB NOT NULL
) STRICT;

-- Every group has a member, and among its members an admin.
CREATE TABLE members (
    group_id    INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    user_id     INTEGER NOT NULL REFERENCES users,
    role        TEXT NOT NULL CHECK (role IN ('admin', 'member')),
    join_order  INTEGER NOT NULL,           -- lowest for the longest-standing member
    joined_at   INTEGER NOT NULL,
    fetched_seq INTEGER NOT NULL DEFAULT 0, -- moves only under delete-after-fetch
    PRIMARY KEY (group_id, user_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX members_by_user ON members (user_id);

-- With `members`, the groups in which an account's messages can be. An index of messages by
-- sender would do too, at the price of another page written for each send.
CREATE TABLE former_members (
    user_id  INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    group_id INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    PRIMARY KEY (user_id, group_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX former_members_by_group ON former_members (group_id);

CREATE TABLE messages (
    id         INTEGER PRIMARY KEY,
    group_id   INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    seq        INTEGER NOT NULL,
    sender_id  INTEGER NOT NULL, -- no foreign key: a commit outlives its sender's account
    -- 0 application message, 1 commit, by the route that it came on; 2 imported, so unknown
    kind       INTEGER NOT NULL CHECK (kind BETWEEN 0 AND 2),
    created_at INTEGER NOT NULL,
    body       BLOB NOT NULL
) STRICT;
CREATE UNIQUE INDEX messages_by_seq ON messages (group_id, seq);

CREATE TRIGGER message_added AFTER INSERT ON messages BEGIN
    UPDATE groups
    SET last_seq = max(last_seq, new.seq),
        message_count = message_count + 1,
        message_bytes = message_bytes + length(new.body)
    WHERE id = new.group_id;
END;

CREATE TRIGGER message_deleted AFTER DELETE ON messages BEGIN
    UPDATE groups
    SET message_count = message_count - 1,
        message_bytes = message_bytes - length(old.body)
    WHERE id = old.group_id;
END;

CREATE TABLE invites (
    id             INTEGER PRIMARY KEY AUTOINCREMENT,
    group_id       INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    inviter_id     INTEGER NOT NULL REFERENCES users,
    invitee_id     INTEGER NOT NULL REFERENCES users,
    created_at     INTEGER NOT NULL,
    forwarded      INTEGER NOT NULL DEFAULT 0, -- 1 once the commit is in the group's log
    commit_message BLOB NOT NULL,
    welcome        BLOB NOT NULL,
    group_info     BLOB,                       -- NULL once it, or a newer one, has been stored
    UNIQUE (group_id, invitee_id)
) STRICT;
CREATE INDEX invites_by_invitee ON invites (invitee_id);
CREATE INDEX invites_by_inviter ON invites (inviter_id, group_id, forwarded);
CREATE INDEX invites_by_age ON invites (created_at);

-- Released by an accepted invite, and kept until the new member acknowledges it.
CREATE TABLE welcomes (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    group_id INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    user_id  INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
    data     BLOB NOT NULL
) STRICT;
CREATE INDEX welcomes_by_user ON welcomes (user_id);
CREATE INDEX welcomes_by_group ON welcomes (group_id);
