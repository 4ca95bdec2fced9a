//! The database as a file: owning, recognising, opening, checking and copying it.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use conclave_migrations::APPLICATION_ID;
use conclave_proto::admin::Contents;
use rusqlite::backup::{Backup, StepResult};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};
use tokio_util::sync::CancellationToken;

use crate::files::{self, Staged};
use crate::limits::WAL_BYTES;

/// Before 3.51.3, connections that share a WAL can corrupt the database.
const OLDEST_SQLITE: i32 = 3_051_003;
const BUSY_TIMEOUT: Duration = Duration::from_secs(2);
/// A larger database is only sampled at start, so that starting takes as long at any size.
const FULL_CHECK_BYTES: u64 = 64 << 20;
const RESTORE_REMEDY: &str = "put a backup in its place with `conclavectl backup restore`";

/// The right to write a database, which one process holds at a time.
pub(crate) struct Lock {
    database: PathBuf,
    _held: File,
}

impl Lock {
    pub(crate) fn acquire(database: &Path) -> Result<Self> {
        files::create_directory(files::parent(database), 0o700)?;
        // Two names for one file must meet at one lock.
        let database = database.canonicalize().unwrap_or_else(|_| database.to_owned());
        let path = files::with_suffix(&database, ".lock");
        let file = files::create_private(&path).with_context(|| {
            format!(
                "cannot open {}; run as the user who owns the database and its folder",
                path.display()
            )
        })?;
        match file.try_lock() {
            Ok(()) => Staged::sweep(files::parent(&database), &database),
            Err(TryLockError::WouldBlock) => bail!(
                "the database {} is in use by a running conclave-server or conclavectl; stop that first",
                database.display()
            ),
            Err(TryLockError::Error(error)) => {
                bail!("cannot lock {}: {error}; use a local disk", path.display())
            }
        }
        Ok(Self { database, _held: file })
    }

    pub(crate) fn database(&self) -> &Path {
        &self.database
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Missing, or with nothing in it.
    Empty,
    Ours,
    Upstream,
    Foreign,
    NotSqlite,
}

/// Tells what a file is without changing it or creating anything beside it.
///
/// Not for a file that this process has open: closing any descriptor drops all its POSIX locks.
pub(crate) fn identify(path: &Path) -> Result<Kind> {
    let mut header = Vec::new();
    match File::open(path).and_then(|file| file.take(100).read_to_end(&mut header)) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            bail!("cannot read {}: {error}; check the path, and run as its owner", path.display())
        }
        _ if header.is_empty() => return Ok(Kind::Empty),
        _ if !header.starts_with(b"SQLite format 3\0") => return Ok(Kind::NotSqlite),
        _ if header.get(68..72) == Some(&APPLICATION_ID.to_be_bytes()) => return Ok(Kind::Ours),
        _ => {}
    }
    Ok(match open_immutable(path).and_then(|connection| tables(&connection)) {
        Ok(tables) if tables.iter().any(|name| name == "message_fetch_watermarks") => {
            Kind::Upstream
        }
        Ok(tables) if tables.is_empty() && wal_size(path) == 0 => Kind::Empty,
        _ => Kind::Foreign,
    })
}

/// Opens the database for writing; `None` if there is none yet. Refuses, and leaves as it is, a
/// file that is foreign, damaged, or from a later release.
pub(crate) fn open(lock: &Lock) -> Result<Option<Connection>> {
    ensure!(
        rusqlite::version_number() >= OLDEST_SQLITE,
        "SQLite {} can corrupt a database that several connections share; use 3.51.3 or later",
        rusqlite::version()
    );
    let (path, shown) = (lock.database(), lock.database().display());
    match identify(path)? {
        Kind::Ours => {}
        Kind::Empty if wal_size(path) == 0 => return Ok(None),
        Kind::Empty => bail!(
            "{shown} is missing or empty, but its WAL is there; bring the file back, or {RESTORE_REMEDY}"
        ),
        Kind::Upstream => bail!(
            "{shown} is a database of the upstream Conclave server; give it (and its -wal file) \
             another name, then run `conclavectl import` on that"
        ),
        Kind::Foreign => bail!(
            "{shown} is not a database of this server; point database_path elsewhere, or, if the \
             upstream Conclave server wrote it, rename it and run `conclavectl import` on it"
        ),
        Kind::NotSqlite => bail!(
            "{shown} is damaged or not a database; point database_path elsewhere, or {RESTORE_REMEDY}"
        ),
    }
    let connection = open_plain(path)
        .with_context(|| format!("cannot open {shown}; check its owner and mode"))?;
    ensure!(
        !connection.is_readonly(rusqlite::MAIN_DB)?,
        "{shown} can't be written; check its owner and mode"
    );
    let checked = if files::size(path) <= FULL_CHECK_BYTES {
        first_fault(&connection, "PRAGMA quick_check(1)")
    } else {
        sample(&connection).map(|()| None)
    };
    if let Some(fault) = as_fault(checked)
        .with_context(|| format!("cannot read {shown}; check its disk and folder"))?
    {
        bail!("{shown} is damaged ({fault}); {RESTORE_REMEDY}");
    }
    conclave_migrations::status(&connection).with_context(|| format!("cannot use {shown}"))?;
    // One that was copied in may be open to others. Failing to mend that is for `doctor` to report.
    for suffix in ["", "-wal", "-shm"] {
        let file = files::with_suffix(path, suffix);
        if file.metadata().is_ok_and(|metadata| metadata.permissions().mode() & 0o007 != 0) {
            let _ = fs::set_permissions(file, fs::Permissions::from_mode(0o600));
        }
    }
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = WAL;
         PRAGMA synchronous = FULL;
         PRAGMA journal_size_limit = {WAL_BYTES};"
    ))?;
    Ok(Some(connection))
}

pub(crate) fn open_or_create(lock: &Lock) -> Result<Connection> {
    if let Some(connection) = open(lock)? {
        return Ok(connection);
    }
    let path = lock.database();
    let staged = Staged::new(files::parent(path), path)?;
    initialise(staged.path())?;
    staged.replace(path).with_context(|| format!("cannot create {}", path.display()))?;
    open(lock)?.with_context(|| format!("{} vanished as it was created", path.display()))
}

/// Makes an empty file into a database of ours that has no tables yet.
pub(crate) fn initialise(path: &Path) -> Result<Connection> {
    let connection = open_plain(path)?;
    // Auto-vacuum can only be chosen before the first table.
    connection.execute_batch(&format!(
        "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA application_id = {APPLICATION_ID};"
    ))?;
    Ok(connection)
}

/// Opens a file for writing, in whichever journal mode it has.
pub(crate) fn open_plain(path: &Path) -> rusqlite::Result<Connection> {
    let connection = connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.execute_batch("PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON;")?;
    Ok(connection)
}

pub(crate) fn open_reader(path: &Path) -> rusqlite::Result<Connection> {
    connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
}

/// Reads a file that nobody is writing, taking no locks and ignoring any WAL.
pub(crate) fn open_immutable(path: &Path) -> rusqlite::Result<Connection> {
    let bytes = files::absolute(path).into_os_string().into_encoded_bytes();
    let escaped: String = bytes.iter().map(|byte| format!("%{byte:02x}")).collect();
    let uri = format!("file:{escaped}?immutable=1");
    connect(uri.as_ref(), OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)
}

fn connect(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(128);
    // Otherwise SQLite plans many a cached statement anew for each set of parameters.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    Ok(connection)
}

/// Reads every page and follows every foreign key. Returns the first thing that is wrong.
pub(crate) fn find_damage(connection: &Connection) -> rusqlite::Result<Option<String>> {
    if let Some(fault) = as_fault(first_fault(connection, "PRAGMA integrity_check(1)"))? {
        return Ok(Some(fault));
    }
    let table = connection.query_row("PRAGMA foreign_key_check", [], |row| row.get::<_, String>(0));
    Ok(table.optional()?.map(|table| format!("a foreign key of `{table}` refers to a missing row")))
}

fn first_fault(connection: &Connection, check: &str) -> rusqlite::Result<Option<String>> {
    let verdict: String = connection.query_row(check, [], |row| row.get(0))?;
    Ok(verdict.lines().last().filter(|line| *line != "ok").map(str::to_owned))
}

/// Some damage keeps SQLite from even running a check, and comes as an error instead.
fn as_fault(checked: rusqlite::Result<Option<String>>) -> rusqlite::Result<Option<String>> {
    checked.or_else(|error| match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Ok(Some(error.to_string())),
        _ => Err(error),
    })
}

/// Reads the schema and the first row of each table. SQLite notices a cut-off file by itself.
fn sample(connection: &Connection) -> rusqlite::Result<()> {
    for table in tables(connection)? {
        connection
            .prepare(&format!("SELECT * FROM \"{}\"", table.replace('"', "\"\"")))?
            .exists([])?;
    }
    Ok(())
}

fn tables(connection: &Connection) -> rusqlite::Result<Vec<String>> {
    let mut statement =
        connection.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'")?;
    statement.query_map([], |row| row.get(0))?.collect()
}

/// Works on every schema version.
pub(crate) fn contents(connection: &Connection) -> Result<Contents> {
    let schema_version = conclave_migrations::status(connection)?.version();
    if schema_version == 0 {
        return Ok(Contents::default());
    }
    let (users, groups, messages, pending_invites) = connection.query_row(
        "SELECT (SELECT count(*) FROM users), count(*), coalesce(sum(message_count), 0), (SELECT count(*) FROM invites)
         FROM groups",
        [],
        |row| row.try_into(),
    )?;
    Ok(Contents { schema_version, users, groups, messages, pending_invites })
}

/// Copies one snapshot of `source` into `target`, as a file that needs no WAL.
pub(crate) fn copy(
    source: &Connection,
    target: &Staged,
    cancelled: &CancellationToken,
) -> Result<()> {
    const PAGES_PER_STEP: i32 = 1024;
    let mut copy = open_plain(target.path())?;
    copy.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")?;
    // Without a read transaction of its own, the copy would start over at each write.
    let snapshot = source.unchecked_transaction()?;
    tables(&snapshot)?;
    let backup = Backup::new(&snapshot, &mut copy)?;
    loop {
        ensure!(!cancelled.is_cancelled(), "the copy was interrupted");
        match backup.step(PAGES_PER_STEP)? {
            StepResult::Done => break,
            // One large flush at the end would hold up the writer's own fsyncs.
            StepResult::More => target.file().sync_data()?,
            _ => bail!("another program has the database locked; close it"),
        }
    }
    drop(backup);
    copy.close().map_err(|(_, error)| anyhow!(error))?;
    Ok(open_plain(target.path())?.execute_batch("PRAGMA journal_mode = DELETE")?)
}

/// Moves the WAL's contents into the file and empties it. False if a reader was in the way; the
/// wait for one is short, because every write waits with it.
pub(crate) fn truncate_wal(connection: &Connection) -> rusqlite::Result<bool> {
    connection.busy_timeout(Duration::from_millis(10))?;
    let blocked =
        connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(!blocked?)
}

/// Rewrites the whole file without its gaps.
pub(crate) fn vacuum(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch("VACUUM")
}

pub(crate) fn wal_size(database: &Path) -> u64 {
    files::size(&files::with_suffix(database, "-wal"))
}

pub(crate) fn size_with_wal(database: &Path) -> u64 {
    files::size(database) + wal_size(database)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_writer_is_durable_and_erases_on_a_safe_sqlite() {
        assert!(rusqlite::version_number() >= 3_051_003);
        let directory = tempfile::tempdir().unwrap();
        let connection =
            open_or_create(&Lock::acquire(&directory.path().join("new.db")).unwrap()).unwrap();
        for (pragma, expected) in
            [("synchronous", 2), ("secure_delete", 1), ("auto_vacuum", 2), ("foreign_keys", 1)]
        {
            let value: i64 = connection.pragma_query_value(None, pragma, |row| row.get(0)).unwrap();
            assert_eq!(value, expected, "{pragma}");
        }
    }
}
