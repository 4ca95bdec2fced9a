//! Checks the query plan of every statement that a public request can run.

use std::fs;
use std::path::Path;

use rusqlite::Connection;

/// These serve requests. The rest of the store serves the operator, who may wait for a scan.
const FOLDERS: [&str; 1] = ["chat"];
const FILES: [&str; 2] = ["operator/approval.rs", "operator/registration.rs"];
/// So do the statements with these words.
const OPERATOR_STATEMENTS: [&str; 2] =
    ["FROM registration_tokens ORDER BY id", "WHERE message_count > 0"];

fn statements() -> Vec<String> {
    let mut statements = Vec::new();
    let store = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/store");
    let listed = FOLDERS.iter().flat_map(|folder| fs::read_dir(store.join(folder)).unwrap());
    for path in listed.map(|entry| entry.unwrap().path()).chain(FILES.map(|file| store.join(file)))
    {
        let source = fs::read_to_string(path).unwrap();
        let pieces: Vec<_> = source.split('"').collect();
        // A `…_where!` macro puts the start of a query before the condition that it is given.
        let mut start = "";
        for [code, literal] in pieces.as_chunks().0 {
            if code.trim_end().ends_with("concat!(") {
                start = literal;
            } else if code.trim_end().ends_with("_where!(") {
                statements.push(format!("{start}{literal}"));
            } else if ["SELECT ", "INSERT ", "UPDATE ", "DELETE "]
                .iter()
                .any(|verb| literal.starts_with(verb))
            {
                statements.push((*literal).to_owned());
            }
        }
    }
    statements.retain(|sql| !OPERATOR_STATEMENTS.iter().any(|words| sql.contains(words)));
    statements
}

#[test]
fn no_request_scans_a_table() {
    let mut connection = Connection::open_in_memory().unwrap();
    conclave_migrations::migrate(&mut connection).unwrap();
    let statements = statements();
    assert!(statements.len() > 70, "only {} statements were found", statements.len());
    let mut scans = Vec::new();
    for sql in statements {
        let mut explain = connection.prepare(&format!("EXPLAIN QUERY PLAN {sql}")).unwrap();
        // The plan includes the look-ups that foreign keys cause.
        let steps = explain.raw_query().mapped(|row| row.get::<_, String>(3)).map(Result::unwrap);
        let is_scan = |step: &String| {
            step.starts_with("SCAN ") && step != "SCAN CONSTANT ROW" || step.contains("AUTOMATIC")
        };
        scans.extend(steps.filter(is_scan).map(|step| format!("{step} in {sql}")));
    }
    assert_eq!(scans, [""; 0]);
}
