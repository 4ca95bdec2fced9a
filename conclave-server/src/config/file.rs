//! From the bytes of a config file, however an editor saved them, to a [`Config`].

use toml::de::{DeTable, DeValue};

use super::{Config, KEYS, Value, duration};

/// A fault in the file. It never quotes the line, which may hold the registration token.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {problem}")]
pub(super) struct Mistake {
    line: usize,
    problem: String,
}

/// Also returns warnings about what is valid but hardly meant.
pub(super) fn parse(bytes: &[u8]) -> Result<(Config, Vec<String>), Mistake> {
    let text = decode(bytes);
    let line_at = |offset| 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
    let table = DeTable::parse(&text).map_err(|error| {
        let line = line_at(error.span().map_or(0, |span| span.start));
        let problem = explain_syntax(text.lines().nth(line - 1).unwrap_or(""), error.message());
        Mistake { line, problem }
    })?;
    let mut entries: Vec<_> = table.get_ref().iter().collect();
    entries.sort_by_key(|(name, _)| name.span().start);

    let mut config = Config::default();
    let mut warnings = Vec::new();
    let mut tls_line = 1;
    for (name, value) in entries {
        let (line, name, value) = (line_at(name.span().start), &**name.get_ref(), value.get_ref());
        set(&mut config, name, value).map_err(|problem| Mistake { line, problem })?;
        if name.starts_with("tls_") {
            tls_line = line;
        }
        if let Some(months) = value.as_str().and_then(duration::bare_months)
            && name.ends_with("_interval")
        {
            warnings.push(format!(
                r#"line {line}: {name} = "{months}m" is {months} months; for minutes, write "{months}min""#
            ));
        }
    }
    if config.tls_cert_path.is_some() != config.tls_key_path.is_some() {
        let problem = "set both tls_cert_path and tls_key_path, or neither".into();
        return Err(Mistake { line: tls_line, problem });
    }
    Ok((config, warnings))
}

/// Takes each line that makes sense by itself, and ignores the rest.
pub(super) fn salvage(bytes: &[u8]) -> Config {
    let mut config = Config::default();
    for table in decode(bytes).lines().flat_map(DeTable::parse) {
        for (name, value) in table.get_ref() {
            let _ = set(&mut config, name.get_ref(), value.get_ref());
        }
    }
    config
}

fn set(config: &mut Config, name: &str, value: &DeValue<'_>) -> Result<(), String> {
    let Some(key) = KEYS.iter().find(|key| key.name == name) else {
        return Err(explain_unknown(name, value));
    };
    Value::from_toml(value)
        .and_then(|value| (key.set)(config, value))
        .map_err(|problem| format!("{name}: {problem}"))
}

fn explain_unknown(name: &str, value: &DeValue<'_>) -> String {
    if value.is_table() {
        return format!("unknown section {name:?}; the file has no sections, so remove this line");
    }
    let folded = name.to_lowercase();
    let scored = KEYS.iter().map(|key| (strsim::sorensen_dice(&folded, key.name), key.name));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((0.5.., closest)) => format!("unknown key {name:?}; did you mean {closest}?"),
        _ => format!("unknown key {name:?}; `conclavectl config show` lists the keys"),
    }
}

fn explain_syntax(line: &str, message: &str) -> String {
    let cause = if line.contains(['“', '”', '‘', '’']) {
        "the quotes are typographic ones; use plain \""
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        "the line has a no-break or zero-width space; type it again"
    } else if line.trim_start().starts_with([';', '/']) {
        "a comment starts with #"
    } else if message.contains("number") {
        "not a whole number; a duration or an address goes in double quotes"
    } else {
        message
    };
    let name = line.split(['=', ':']).next().unwrap_or("").trim();
    match KEYS.iter().find(|key| key.name == name) {
        Some(key) => format!("{}: {cause}", key.name),
        None => cause.to_owned(),
    }
}

/// What can't be decoded becomes U+FFFD, which is harmless in a comment and refused in a value.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    // Without a byte-order mark, UTF-16 shows in the zero half of the first, ASCII, character.
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=127, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=127, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}
