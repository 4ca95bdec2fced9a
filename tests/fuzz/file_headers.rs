#![no_main]

use std::fs;
use std::sync::LazyLock;

use conclave_server::config::Config;
use conclave_server::offline;

const HEADER_BYTES: usize = 100;

/// Random bytes would hardly ever get past the first check, so a real database is damaged instead.
static SOUND: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sound.db");
    offline::migrate(&Config::default().with_database(path.clone()), false).unwrap();
    fs::read(path).unwrap()
});

libfuzzer_sys::fuzz_target!(|input: (Vec<(u8, u8)>, Option<u16>, &[u8], &[u8])| {
    let (changes, cut_at, wal, marker) = input;
    let mut database = SOUND.clone();
    for (offset, byte) in changes {
        database[usize::from(offset) % HEADER_BYTES] = byte;
    }
    database.truncate(cut_at.map_or(usize::MAX, usize::from));

    let folder = tempfile::tempdir().unwrap();
    let files = [("a.db", &database[..]), ("a.db-wal", wal), ("a.db.lock", marker)]
        .map(|(name, bytes)| (folder.path().join(name), bytes));
    for (path, bytes) in &files {
        fs::write(path, bytes).unwrap();
    }
    match offline::verify(&files[0].0) {
        Ok(_) => assert!(cut_at.is_none(), "a truncated file has passed"),
        Err(error) => assert!(!format!("{error:#}").contains("memory ran out"), "{error:#}"),
    }
    // Looking at a file must neither change it nor leave anything beside it.
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), files.len());
    for (path, bytes) in &files {
        assert!(fs::read(path).unwrap() == *bytes, "{path:?} has changed");
    }
});
