//! Text for people: lines, labelled facts and tables.

use std::env;

use comfy_table::{Attribute, Cell, Color, ColumnConstraint, ContentArrangement, Table, presets};

use super::{printable, write};

/// A heading, and how to get a row's cell under it.
pub(crate) type Column<Row> = (&'static str, fn(&Row) -> String);

#[derive(Default)]
pub(crate) struct Text(String);

impl<Line: AsRef<str>> From<Line> for Text {
    fn from(line: Line) -> Self {
        Self::default().line(line)
    }
}

impl Text {
    pub(crate) fn line(mut self, line: impl AsRef<str>) -> Self {
        self.0 += &printable(line.as_ref());
        self.0.push('\n');
        self
    }

    pub(crate) fn line_if(self, is_wanted: bool, line: impl AsRef<str>) -> Self {
        if is_wanted { self.line(line) } else { self }
    }

    pub(crate) fn lines(self, lines: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        lines.into_iter().fold(self, Self::line)
    }

    pub(crate) fn facts<'a>(self, facts: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let mut table = new_table();
        table.add_rows(
            facts.into_iter().map(|(label, value)| [heading(label), Cell::new(printable(&value))]),
        );
        table.set_constraints([ColumnConstraint::ContentWidth]);
        self.append(table)
    }

    pub(crate) fn table<Row>(self, rows: &[Row], columns: &[Column<Row>]) -> Self {
        let mut table = new_table();
        table.set_header(columns.iter().map(|(title, _)| heading(title)));
        table.add_rows(
            rows.iter().map(|row| columns.iter().map(|(title, text)| cell(title, &text(row)))),
        );
        // A link that is wrapped in its cell can't be copied, so it is repeated on a line of its own.
        let wraps = table.width().is_some();
        let cells = rows.iter().flat_map(|row| columns.iter().map(move |(_, text)| text(row)));
        let links: Vec<_> = cells.filter(|_| wraps).flat_map(|text| long_links(&text)).collect();
        self.append(table).lines(links)
    }

    /// A table after a blank line and a title; nothing if there are no rows.
    pub(crate) fn section<Row>(self, title: &str, rows: &[Row], columns: &[Column<Row>]) -> Self {
        if rows.is_empty() { self } else { self.line("").line(title).table(rows, columns) }
    }

    pub(crate) fn print(self) -> anyhow::Result<()> {
        write(self.0.as_bytes())
    }

    fn append(mut self, mut table: Table) -> Self {
        table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
        self.0 += &table.trim_fmt();
        self.0.push('\n');
        self
    }
}

/// comfy-table wraps and styles only when stdout is a terminal.
fn new_table() -> Table {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).style_text_only();
    // Some terminals, such as a serial console, claim to have no width.
    if table.width().is_some_and(|width| width >= 20) {
        table.set_content_arrangement(ContentArrangement::Dynamic);
    }
    table
}

fn long_links(text: &str) -> Vec<String> {
    let links = text.split(' ').filter(|word| word.starts_with("https://") && word.len() > 100);
    links.map(str::to_owned).collect()
}

fn heading(text: &str) -> Cell {
    if styled() { Cell::new(text).add_attribute(Attribute::Bold) } else { Cell::new(text) }
}

fn cell(column: &str, text: &str) -> Cell {
    let cell = Cell::new(printable(text));
    match (column, text) {
        ("STATE", "ok" | "active") if styled() => cell.fg(Color::Green),
        ("STATE", "warning" | "pending") if styled() => cell.fg(Color::Yellow),
        ("STATE", "failure" | "suspended" | "revoked") if styled() => cell.fg(Color::Red),
        _ => cell,
    }
}

pub(crate) fn styled() -> bool {
    env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}
