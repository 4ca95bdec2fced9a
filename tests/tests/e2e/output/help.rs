//! Every `--help`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use conclave_tests::{Output, TestServer};
use regex::Regex;

use super::assert_snapshot;

/// The commands that no help lists.
const HIDDEN: [&str; 1] = ["generate"];

pub(crate) struct CommandHelp {
    /// Such as "user list", or "" for `conclavectl` itself.
    pub(crate) name: String,
    pub(crate) help: String,
}

impl CommandHelp {
    pub(crate) fn subcommands(&self) -> Vec<&str> {
        let lists = self.help.split("\n\n").filter(|part| part.starts_with("Commands"));
        let lines = lists.flat_map(|list| list.lines().skip(1));
        let names = lines.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
        names.filter(|name| !["", "help"].contains(name)).collect()
    }
}

/// Every command of `conclavectl`, found by following its help. The first is the program itself.
pub(crate) fn all_commands() -> &'static [CommandHelp] {
    fn visit(server: &TestServer, name: &str, found: &mut Vec<CommandHelp>) {
        let help = server.ctl(&format!("{name} --help")).ok();
        let command = CommandHelp { name: name.trim().to_owned(), help };
        let below: Vec<_> =
            command.subcommands().iter().map(|sub| format!("{name} {sub}")).collect();
        found.push(command);
        below.iter().for_each(|name| visit(server, name, found));
    }
    static ALL: LazyLock<Vec<CommandHelp>> = LazyLock::new(|| {
        let (server, mut found) = (TestServer::new(""), Vec::new());
        [""].iter().chain(&HIDDEN).for_each(|name| visit(&server, name, &mut found));
        found
    });
    &ALL
}

#[test]
fn conclavectl() {
    // They are the same everywhere, and the program's own help has them.
    let global_options = Regex::new(r"Global options:\n(( .*)?\n)*").unwrap();
    let mut files = BTreeMap::<_, String>::new();
    for CommandHelp { name, help } in all_commands() {
        let help = global_options.replace(help, "[global options]\n\n");
        let help: String = help.lines().map(|line| format!("{}\n", line.trim_end())).collect();
        let line = format!("conclavectl {name}");
        let file = name.split_whitespace().next().unwrap_or("conclavectl");
        *files.entry(file).or_default() +=
            &format!("$ {} --help\n{}\n\n", line.trim(), help.trim());
    }
    for (file, text) in files {
        assert_snapshot("help", file, &text);
    }
}

#[test]
fn conclave_server() {
    let server = TestServer::new("");
    let help = Output::from(server.command("conclave-server").arg("--help").output().unwrap());
    assert_snapshot("help", "conclave-server", &help.ok());
}
