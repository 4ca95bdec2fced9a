#![no_main]

#[path = "../../conclavectl/src/commands/storage/backup/remote/name.rs"]
mod name;

use std::fs;

use conclave_server::config::Config;
use conclave_server::offline::list_backups;
use conclave_server::toolkit::Timestamp;

// A file whose name is recognised may be deleted to make room, so only those that we write may be.
libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(pushed) = name::BackupName::parse(text) {
        assert_eq!(pushed.to_string(), text);
    }

    let folder = tempfile::tempdir().unwrap();
    let backups = folder.path().join("backups");
    fs::create_dir(&backups).unwrap();
    if text.contains('/') || fs::write(backups.join(text), "").is_err() {
        return;
    }
    let config = Config::default().with_database(folder.path().join("conclave.db"));
    for backup in list_backups(&config).unwrap().backups {
        let stamp = Timestamp::from(backup.created_at).for_file_name();
        let rest = text.strip_prefix(&format!("conclave-{}-{stamp}", backup.kind)).unwrap();
        let is_numbered =
            |number: &str| number.parse().is_ok_and(|it: u32| it > 1 && it.to_string() == number);
        let number = rest.strip_suffix(".db").unwrap();
        assert!(number.is_empty() || number.strip_prefix('-').is_some_and(is_numbered));
    }
});
