//! The repository's own files.

use std::fs;
use std::path::Path;

const TOP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// Every file at or below these paths. All paths start at the top of the repository.
pub(super) fn files(paths: &[&str]) -> Vec<String> {
    fn visit(path: String, found: &mut Vec<String>) {
        let Ok(entries) = fs::read_dir(Path::new(TOP).join(&path)) else {
            return found.push(path);
        };
        for name in entries.map(|entry| entry.unwrap().file_name()) {
            if name != "target" {
                visit(format!("{path}/{}", name.display()), found);
            }
        }
    }
    let mut found = Vec::new();
    paths.iter().for_each(|path| visit(path.to_string(), &mut found));
    found
}

pub(super) fn read(path: &str) -> String {
    String::from_utf8_lossy(&fs::read(Path::new(TOP).join(path)).expect(path)).into_owned()
}
