//! Checks the query plan of every statement that a public request can run.

use std::fs;

use rusqlite::Connection;

/// These serve the operator alone, who may wait for a scan.
const OPERATOR_FILES: [&str; 6] =
    ["audit.rs", "file", "inspect.rs", "plans.rs", "restore.rs", "writer.rs"];
/// As do the statements with these words.
const OPERATOR_STATEMENTS: [&str; 2] =
    ["FROM registration_tokens ORDER BY id", "WHERE message_count > 0"];

fn statements() -> Vec<String> {
    let mut statements = Vec::new();
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/store")).unwrap().flatten()
    {
        if OPERATOR_FILES.iter().any(|name| entry.file_name() == *name) {
            continue;
        }
        let source = fs::read_to_string(entry.path()).unwrap();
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
