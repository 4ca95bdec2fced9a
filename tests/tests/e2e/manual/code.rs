//! Finds what a Markdown page sets as code.

pub(super) enum Code {
    /// Between backticks, in a sentence or in sample output.
    Span(String),
    /// A command line of an `sh` or a `console` block.
    Shell(String),
    /// A line of a `toml` block.
    Toml(String),
}

impl Code {
    pub(super) fn text(&self) -> &str {
        let (Self::Span(text) | Self::Shell(text) | Self::Toml(text)) = self;
        text
    }
}

pub(super) fn code_in(page: &str) -> Vec<Code> {
    let mut found = Vec::new();
    for (index, part) in page.replace("\\\n", " ").split("```").enumerate() {
        let (language, body) = match index % 2 {
            0 => ("", part),
            _ => part.split_once('\n').unwrap_or_default(),
        };
        let lines = body.lines().map(str::trim);
        match language {
            "sh" => found.extend(lines.map(|line| Code::Shell(line.into()))),
            "toml" => found.extend(lines.map(|line| Code::Toml(line.into()))),
            _ => {
                let typed = lines.filter_map(|line| line.strip_prefix("$ "));
                found.extend(typed.map(|line| Code::Shell(line.into())));
                let spans = body.split('`').skip(1).step_by(2);
                found.extend(spans.map(|span| Code::Span(span.replace('\n', " "))));
            }
        }
    }
    found
}
