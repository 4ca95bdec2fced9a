-- What each user has stored, and deletions that are under way. Sizes are in bytes.

-- A row for each user. It is kept out of `users`, as every message rewrites it.
CREATE TABLE usage (
    user_id INTEGER PRIMARY KEY,
    bytes   INTEGER NOT NULL DEFAULT 0, -- the triggers below keep it, so that nothing has to count
    quota   INTEGER                     -- NULL for the config's, -1 for none
) STRICT;
CREATE INDEX own_quotas ON usage (quota) WHERE quota IS NOT NULL;

CREATE TRIGGER user_added AFTER INSERT ON users BEGIN
    INSERT INTO usage (user_id) VALUES (new.id);
END;
CREATE TRIGGER user_deleted AFTER DELETE ON users BEGIN
    DELETE FROM usage WHERE user_id = old.id;
END;

-- A blob counts for whoever uploaded it, and stays when their account goes.
ALTER TABLE welcomes ADD COLUMN inviter_id INTEGER NOT NULL DEFAULT 0;
CREATE TABLE group_info_authors (
    group_id INTEGER PRIMARY KEY REFERENCES group_infos ON DELETE CASCADE,
    user_id  INTEGER NOT NULL,
    bytes    INTEGER NOT NULL
) STRICT;

-- Until now nobody noted who that was. The longest-standing admin is the likeliest.
CREATE VIEW senior_admins AS
SELECT group_id, user_id, min(join_order) AS join_order FROM members WHERE role = 'admin' GROUP BY group_id;
UPDATE welcomes SET inviter_id = a.user_id FROM senior_admins a WHERE a.group_id = welcomes.group_id;
INSERT INTO group_info_authors
SELECT group_id, user_id, length(data) FROM group_infos JOIN senior_admins USING (group_id);

-- Row by row, because grouping would sort all the messages in memory.
INSERT INTO usage (user_id) SELECT id FROM users;
INSERT INTO usage (user_id, bytes)
SELECT * FROM (
    SELECT sender_id, length(body) FROM messages
    UNION ALL SELECT user_id, length(data) FROM key_packages
    UNION ALL SELECT inviter_id, length(data) FROM welcomes
    UNION ALL SELECT user_id, bytes FROM group_info_authors
    UNION ALL SELECT inviter_id, length(commit_message) + length(welcome) + coalesce(length(group_info), 0) FROM invites
) WHERE true
ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes;
DELETE FROM usage WHERE user_id NOT IN (SELECT id FROM users);

CREATE TRIGGER message_charged AFTER INSERT ON messages BEGIN
    UPDATE usage SET bytes = bytes + length(new.body) WHERE user_id = new.sender_id;
END;
CREATE TRIGGER message_refunded AFTER DELETE ON messages BEGIN
    UPDATE usage SET bytes = bytes - length(old.body) WHERE user_id = old.sender_id;
END;

CREATE TRIGGER key_package_charged AFTER INSERT ON key_packages BEGIN
    UPDATE usage SET bytes = bytes + length(new.data) WHERE user_id = new.user_id;
END;
CREATE TRIGGER key_package_refunded AFTER DELETE ON key_packages BEGIN
    UPDATE usage SET bytes = bytes - length(old.data) WHERE user_id = old.user_id;
END;

CREATE TRIGGER welcome_charged AFTER INSERT ON welcomes BEGIN
    UPDATE usage SET bytes = bytes + length(new.data) WHERE user_id = new.inviter_id;
END;
CREATE TRIGGER welcome_refunded AFTER DELETE ON welcomes BEGIN
    UPDATE usage SET bytes = bytes - length(old.data) WHERE user_id = old.inviter_id;
END;

CREATE TRIGGER group_info_charged AFTER INSERT ON group_info_authors BEGIN
    UPDATE usage SET bytes = bytes + new.bytes WHERE user_id = new.user_id;
END;
CREATE TRIGGER group_info_refunded AFTER DELETE ON group_info_authors BEGIN
    UPDATE usage SET bytes = bytes - old.bytes WHERE user_id = old.user_id;
END;

CREATE TRIGGER invite_charged AFTER INSERT ON invites BEGIN
    UPDATE usage SET bytes = bytes + (length(new.commit_message) + length(new.welcome) + coalesce(length(new.group_info), 0))
    WHERE user_id = new.inviter_id;
END;
CREATE TRIGGER invite_refunded AFTER DELETE ON invites BEGIN
    UPDATE usage SET bytes = bytes - (length(old.commit_message) + length(old.welcome) + coalesce(length(old.group_info), 0))
    WHERE user_id = old.inviter_id;
END;
CREATE TRIGGER invite_shrunk AFTER UPDATE OF commit_message, group_info ON invites BEGIN
    UPDATE usage
    SET bytes = bytes + length(new.commit_message) + coalesce(length(new.group_info), 0)
                      - length(old.commit_message) - coalesce(length(old.group_info), 0)
    WHERE user_id = new.inviter_id;
END;

-- 1 for a group that is gone for everyone, while a purge deletes what it held. It has no members.
ALTER TABLE groups ADD COLUMN deleted INTEGER NOT NULL DEFAULT 0;

-- Application messages that are hidden already, and are being deleted a few at a time.
CREATE TABLE purges (
    id          INTEGER PRIMARY KEY,
    group_id    INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    sender_id   INTEGER,                   -- NULL for anyone
    sent_before INTEGER,                   -- Unix seconds; NULL for any time
    last_seq    INTEGER NOT NULL,          -- later messages are safe from it
    done_seq    INTEGER NOT NULL DEFAULT 0 -- how far it has come
) STRICT;
CREATE INDEX purges_by_group ON purges (group_id);

CREATE VIEW visible_messages AS
SELECT * FROM messages m
WHERE kind != 0 OR NOT EXISTS (
    SELECT 1 FROM purges p
    WHERE p.group_id = m.group_id AND m.seq <= p.last_seq
      AND (p.sender_id IS NULL OR p.sender_id = m.sender_id)
      AND (p.sent_before IS NULL OR m.created_at < p.sent_before)
);
