-- What the operator watches. Times are Unix seconds.

-- In the name of each pushed backup, so that pruning can tell this database's from another's.
ALTER TABLE server_state ADD COLUMN database_id TEXT NOT NULL DEFAULT '';
UPDATE server_state SET database_id = lower(hex(randomblob(4)));

-- Where backups are pushed to, as `conclavectl backup push` reports it.
CREATE TABLE pushes (
    destination   TEXT PRIMARY KEY, -- a URL, which holds no credentials
    every_seconds INTEGER NOT NULL, -- how often the operator means to push there
    pushed_at     INTEGER,          -- of the last good push; NULL if there has been none
    error         TEXT              -- why the last push failed; NULL if it didn't
) STRICT, WITHOUT ROWID;

-- Totals for each hour and each day (UTC) in which the server ran. Only the newest are kept.
CREATE TABLE history (
    seconds        INTEGER NOT NULL CHECK (seconds IN (3600, 86400)),
    start          INTEGER NOT NULL,
    messages       INTEGER NOT NULL,
    active_users   INTEGER NOT NULL, -- who sent or fetched; across a restart, the larger count
    registrations  INTEGER NOT NULL,
    -- These two are as last seen in the period.
    database_bytes INTEGER NOT NULL,
    free_bytes     INTEGER NOT NULL,
    PRIMARY KEY (seconds, start)
) STRICT, WITHOUT ROWID;
