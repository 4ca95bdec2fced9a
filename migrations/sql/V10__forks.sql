-- Who is cut off, who may still hold a leaf, and which commits the server has asked for. All of it
-- is told from routes and positions in the log. Times are Unix seconds.

-- When a commit of the member's released client was refused. NULL again once they have rejoined.
ALTER TABLE members ADD COLUMN cut_off_at INTEGER;
CREATE INDEX cut_off_members ON members (cut_off_at) WHERE cut_off_at IS NOT NULL;

-- Whether the invite's commit continues the group's epoch: 0 yes, 1 perhaps, 2 no.
ALTER TABLE invite_positions ADD COLUMN lineage INTEGER NOT NULL DEFAULT 0;

CREATE VIEW commits AS SELECT * FROM messages INDEXED BY commits_by_seq WHERE kind = 1;

-- Each group's newest commit whose author wasn't cut off. It outlasts the commit itself.
CREATE TABLE group_epochs (
    group_id  INTEGER PRIMARY KEY REFERENCES groups ON DELETE CASCADE,
    seq       INTEGER NOT NULL,
    sender_id INTEGER NOT NULL, -- 0 if unknown
    certain   INTEGER NOT NULL  -- 1 if `read_positions` tells reliably who has been served it
) STRICT;
INSERT INTO group_epochs
SELECT id, last_commit_seq, coalesce((SELECT sender_id FROM messages WHERE group_id = groups.id AND seq = last_commit_seq), 0), 0
FROM groups WHERE last_commit_seq > 0;

-- People who went with no commit to remove them from the MLS tree.
CREATE TABLE leftover_leaves (
    group_id INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    user_id  INTEGER NOT NULL, -- no foreign key: a leaf outlives its account
    since    INTEGER NOT NULL,
    PRIMARY KEY (group_id, user_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX leftover_leaves_by_user ON leftover_leaves (user_id);

-- An invite has ended unaccepted, and its inviter's client will answer the news with a commit.
CREATE TABLE owed_commits (
    id         INTEGER PRIMARY KEY,
    group_id   INTEGER NOT NULL,
    user_id    INTEGER NOT NULL,
    invitee_id INTEGER NOT NULL,
    asked_at   INTEGER, -- NULL while the event waits for room in the quota or on the disk
    FOREIGN KEY (group_id, user_id) REFERENCES members ON DELETE CASCADE
) STRICT;
CREATE INDEX owed_commits_by_member ON owed_commits (group_id, user_id);
CREATE INDEX owed_commits_by_time ON owed_commits (asked_at);

-- Only the workarounds for released clients use the rest.

-- 1 once the session has opened an event stream in the way that those clients do.
ALTER TABLE sessions ADD COLUMN released INTEGER NOT NULL DEFAULT 0;

-- The member's `served_seq` when the session logged in.
ALTER TABLE read_positions ADD COLUMN start_seq INTEGER;
-- Where the newest commit was when the session last got the GroupInfo.
ALTER TABLE read_positions ADD COLUMN group_info_seq INTEGER;

-- How far any released session of the member has been served. It outlasts those sessions.
CREATE TABLE member_positions (
    group_id   INTEGER NOT NULL,
    user_id    INTEGER NOT NULL,
    served_seq INTEGER NOT NULL,
    PRIMARY KEY (group_id, user_id),
    FOREIGN KEY (group_id, user_id) REFERENCES members ON DELETE CASCADE
) STRICT, WITHOUT ROWID;
