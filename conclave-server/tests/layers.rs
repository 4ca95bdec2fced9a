//! Imports point one way.

use std::fs;
use std::path::{Path, PathBuf};

/// A module may use those on later lines, and none on its own line or above.
const LAYERS: &[&[&str]] = &[
    &["toolkit"],
    &["process", "offline"],
    &["server"],
    &["api", "admin"],
    &["app"],
    &["net", "maintenance", "workarounds"],
    &["store"],
    &["events", "metrics"],
    &["config"],
    &["system"],
    &["model"],
    &["limits"],
];

fn depth(module: &str) -> usize {
    let found = LAYERS.iter().position(|layer| layer.contains(&module));
    found.unwrap_or_else(|| panic!("{module:?} is in no layer"))
}

fn sources(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| sources(entry.unwrap().path())).collect(),
        Err(_) => vec![path],
    }
}

/// The top-level modules that `code` names after `crate::`.
fn imports(code: &str) -> impl Iterator<Item = &str> {
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| path.trim().split(|c: char| !c.is_alphanumeric()).next())
}

#[test]
fn no_module_uses_one_above_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut checked = 0;
    for path in sources(root.clone()) {
        let top = path.strip_prefix(&root).unwrap().iter().next().unwrap().to_str().unwrap();
        let (module, code) = (top.trim_end_matches(".rs"), fs::read_to_string(&path).unwrap());
        for used in imports(&code).filter(|used| *used != module) {
            assert!(depth(used) > depth(module), "{} uses {used}", path.display());
            checked += 1;
        }
    }
    assert!(checked > 100, "only {checked} imports were found");
}
