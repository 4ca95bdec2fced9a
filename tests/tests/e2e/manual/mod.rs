//! The manual names only commands, flags, keys, variables and files that exist.
//!
//! Its links are checked by `packaging/links.sh`, which also serves the installed copies.

mod code;
mod names;
mod tree;

use std::sync::LazyLock;

use code::code_in;
use names::Names;

/// Each name in `page` that doesn't exist, with the code that it stands in.
fn missing_in(page: &str) -> Vec<(String, String)> {
    static NAMES: LazyLock<Names> = LazyLock::new(Names::of_the_programs);
    let mut missing = Vec::new();
    for code in code_in(page) {
        missing.extend(NAMES.missing(&code).into_iter().map(|name| (name, code.text().into())));
    }
    missing
}

#[test]
fn all_that_it_names_exists() {
    let mut faults = Vec::new();
    for page in tree::files(&["README.md", "CONTRIBUTING.md", "SECURITY.md", "docs"]) {
        let missing = missing_in(&tree::read(&page)).into_iter();
        faults.extend(missing.map(|(name, code)| format!("{page}: {name}, in `{code}`")));
    }
    assert!(
        faults.is_empty(),
        "these don't exist; if one is another program's, add it to FOREIGN:\n{}",
        faults.join("\n")
    );
}

#[test]
fn each_kind_of_slip_is_found() {
    for (page, slip) in [
        ("Run `conclavectl stats`.", "stats"),
        ("Run `conclavectl user\nlsit`.", "lsit"),
        ("| `token list [--active \\| --pending]` |", "--pending"),
        ("Add `--dry-ran`.", "--dry-ran"),
        ("Run `conclave-server --json`.", "--json"),
        ("```sh\nsudo conclavectl setup --yes \\\n    --domian x | less -R\n```", "--domian"),
        ("```sh\ncargo run --bin conclave-server -- --port 1\n```", "--port"),
        ("```console\n$ conclavectl backup make\nconclavectl says\n```", "make"),
        ("```text\nerror: see `conclavectl users`\n```", "users"),
        ("```toml\nlisten_port = 1\nuser_id = 1\n```", "user_id"),
        ("Set `message_retension` and `keep_commits`.", "message_retension"),
        ("Set `CONCLAVE_LOG_LEVEL_FILE=a CONCLAVE_LOG_LVL=b`.", "CONCLAVE_LOG_LVL"),
        ("Send a `LoginRequest` or a `SignInRequest`.", "SignInRequest"),
        ("See `api/mod.rs` and `api/nothing.rs`.", "api/nothing.rs"),
    ] {
        let found: Vec<_> = missing_in(page).into_iter().map(|(name, _)| name).collect();
        assert_eq!(found, [slip], "{page}");
    }
}

#[test]
fn the_readme_leads_to_every_page() {
    let readme = tree::read("README.md");
    for page in tree::files(&["docs"]) {
        assert!(readme.contains(&format!("]({page})")), "the README has no link to {page}");
    }
}
