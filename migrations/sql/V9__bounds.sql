-- What rows cost beside their blobs, and what lets an account or an invite be deleted in steps.
--
-- A negative `created_at` now marks an invite or an account that is gone for everyone, and waits to
-- be erased.

-- Bytes: 64 for each row that holds a blob of the user's, and 512 for each group that they created.
ALTER TABLE usage ADD COLUMN overhead INTEGER NOT NULL DEFAULT 0;
-- 0 if unknown. A group still counts for its creator after they have left it.
ALTER TABLE groups ADD COLUMN creator_id INTEGER NOT NULL DEFAULT 0;

-- 1 if the invite's `group_info` is older than the stored one, but has not been erased yet.
ALTER TABLE invite_positions ADD COLUMN info_is_outdated INTEGER NOT NULL DEFAULT 0;

-- The part of a group's log that holds a user's application messages, so that deleting those needn't
-- read the rest. An index of messages by sender would cost each send another page.
CREATE TABLE senders (
    user_id   INTEGER NOT NULL, -- no foreign key, as in `messages`
    group_id  INTEGER NOT NULL REFERENCES groups ON DELETE CASCADE,
    first_seq INTEGER NOT NULL,
    until_seq INTEGER NOT NULL, -- their last one, rounded up so that few sends change it
    PRIMARY KEY (user_id, group_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX senders_by_group ON senders (group_id);

-- Row by row, because grouping would sort all the messages.
INSERT INTO senders
SELECT sender_id, group_id, seq, seq | 255 FROM messages WHERE kind = 0 AND +sender_id IN (SELECT id FROM users)
ON CONFLICT DO UPDATE SET first_seq = min(first_seq, excluded.first_seq), until_seq = max(until_seq, excluded.until_seq);

INSERT INTO usage (user_id, overhead)
SELECT *, 64 FROM (
    SELECT sender_id FROM messages
    UNION ALL SELECT user_id FROM key_packages
    UNION ALL SELECT inviter_id FROM welcomes
    UNION ALL SELECT user_id FROM group_info_authors
    UNION ALL SELECT inviter_id FROM invites
) WHERE true
ON CONFLICT DO UPDATE SET overhead = overhead + 64;
DELETE FROM usage WHERE user_id NOT IN (SELECT id FROM users);

DROP TRIGGER message_added;
DROP TRIGGER message_charged;
DROP TRIGGER message_refunded;

-- The server's writer does the same for a whole batch at once, and doesn't run this.
CREATE TRIGGER message_added AFTER INSERT ON messages BEGIN
    UPDATE groups
    SET last_seq = max(last_seq, new.seq),
        message_count = message_count + 1,
        message_bytes = message_bytes + length(new.body)
    WHERE id = new.group_id;
    UPDATE usage SET bytes = bytes + length(new.body), overhead = overhead + 64 WHERE user_id = new.sender_id;
    INSERT INTO senders SELECT new.sender_id, new.group_id, new.seq, new.seq | 255 WHERE new.kind = 0
    ON CONFLICT DO UPDATE SET first_seq = min(first_seq, new.seq), until_seq = max(until_seq, new.seq | 255);
END;
CREATE TRIGGER message_refunded AFTER DELETE ON messages BEGIN
    UPDATE usage SET bytes = bytes - length(old.body), overhead = overhead - 64 WHERE user_id = old.sender_id;
END;

CREATE TRIGGER key_package_row_charged AFTER INSERT ON key_packages BEGIN
    UPDATE usage SET overhead = overhead + 64 WHERE user_id = new.user_id;
END;
CREATE TRIGGER key_package_row_refunded AFTER DELETE ON key_packages BEGIN
    UPDATE usage SET overhead = overhead - 64 WHERE user_id = old.user_id;
END;

CREATE TRIGGER welcome_row_charged AFTER INSERT ON welcomes BEGIN
    UPDATE usage SET overhead = overhead + 64 WHERE user_id = new.inviter_id;
END;
CREATE TRIGGER welcome_row_refunded AFTER DELETE ON welcomes BEGIN
    UPDATE usage SET overhead = overhead - 64 WHERE user_id = old.inviter_id;
END;

CREATE TRIGGER group_info_row_charged AFTER INSERT ON group_info_authors BEGIN
    UPDATE usage SET overhead = overhead + 64 WHERE user_id = new.user_id;
END;
CREATE TRIGGER group_info_row_refunded AFTER DELETE ON group_info_authors BEGIN
    UPDATE usage SET overhead = overhead - 64 WHERE user_id = old.user_id;
END;

CREATE TRIGGER invite_row_charged AFTER INSERT ON invites BEGIN
    UPDATE usage SET overhead = overhead + 64 WHERE user_id = new.inviter_id;
END;
CREATE TRIGGER invite_row_refunded AFTER DELETE ON invites BEGIN
    UPDATE usage SET overhead = overhead - 64 WHERE user_id = old.inviter_id;
END;

CREATE TRIGGER group_row_charged AFTER INSERT ON groups BEGIN
    UPDATE usage SET overhead = overhead + 512 WHERE user_id = new.creator_id;
END;
CREATE TRIGGER group_row_refunded AFTER DELETE ON groups BEGIN
    UPDATE usage SET overhead = overhead - 512 WHERE user_id = old.creator_id;
END;
