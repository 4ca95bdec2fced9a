-- Where each member came into a group's log, and how far each session has read it.

-- Apart from `invites`, whose large blobs must stay its last columns. An invite from an earlier
-- release has no row until it is forwarded, and counts as 0 in both.
CREATE TABLE invite_positions (
    invite_id  INTEGER PRIMARY KEY REFERENCES invites ON DELETE CASCADE,
    entry_seq  INTEGER NOT NULL DEFAULT 0, -- the log's end just before it was escrowed
    commit_seq INTEGER NOT NULL DEFAULT 0  -- where its commit is in the log, once it is
) STRICT;
CREATE INDEX invites_by_forwarded ON invites (forwarded);

-- The invite's `entry_seq`, or the log's end just before the member's latest external join.
ALTER TABLE members ADD COLUMN entry_seq INTEGER NOT NULL DEFAULT 0;
-- 1 from accepting an invite until the member has fetched to the log's end.
ALTER TABLE members ADD COLUMN catching_up INTEGER NOT NULL DEFAULT 0;
-- The invite's `commit_seq` until a released client has made the member's first fetch; then NULL.
ALTER TABLE members ADD COLUMN added_seq INTEGER;
UPDATE members SET catching_up = 1 WHERE (group_id, user_id) IN (SELECT group_id, user_id FROM welcomes);

-- 1 once an external join has begun an epoch that the stored GroupInfo is too old for.
ALTER TABLE groups ADD COLUMN info_is_stale INTEGER NOT NULL DEFAULT 0;

-- Only the workarounds for released clients use the rest.

-- The log's end when `read_positions` began. A session with no position is taken to have read it.
ALTER TABLE groups ADD COLUMN untracked_seq INTEGER NOT NULL DEFAULT 0;
UPDATE groups SET untracked_seq = last_seq;

CREATE TABLE read_positions (
    token_hash     BLOB NOT NULL REFERENCES sessions ON DELETE CASCADE,
    group_id       INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    served_seq     INTEGER, -- how far its fetches have gone; saved lazily, so it may lag
    first_sent_seq INTEGER, -- its first message; saved with that message
    PRIMARY KEY (token_hash, group_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX read_positions_by_group ON read_positions (group_id);
