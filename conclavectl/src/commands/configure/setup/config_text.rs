//! The config file as text, edited so that every byte that setup has no reason to change stays.

use std::io;
use std::ops::Range;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use conclave_server::toolkit::{LOCAL_CONFIG, PublicUrl, locate_config, text};
use toml_edit::{Document, Item, Value};

#[derive(Clone)]
pub(super) struct ConfigText {
    pub(super) path: PathBuf,
    document: Document<String>,
    /// Each setting that has gone or come, after a - or a +.
    pub(super) edits: Vec<String>,
}

impl ConfigText {
    /// A file that isn't there yet is empty.
    pub(super) fn read(given: Option<&Path>) -> Result<Self> {
        let path = locate_config(given).map_or_else(|| path::absolute(LOCAL_CONFIG), Ok)?;
        let shown = path.display();
        let bytes = match text::read_bytes(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                ensure!(!path.is_symlink(), "{shown} links to nothing; mend or remove it");
                Vec::new()
            }
            read => read.with_context(|| {
                format!("cannot read {shown}; run this as root, or as its owner")
            })?,
        };
        if let Some(document) =
            str::from_utf8(&bytes).ok().and_then(|text| parse(&path, text.into()).ok())
        {
            return Ok(Self { path, document, edits: Vec::new() });
        }
        let decoded = text::decode(&bytes);
        // Writing it back would destroy the characters that we can't read.
        let is_garbled = decoded.contains(char::REPLACEMENT_CHARACTER);
        ensure!(!is_garbled, "cannot edit {shown}; save it as UTF-8 first");
        let edits = vec!["(saved as UTF-8, with Unix line endings)".into()];
        Ok(Self { document: parse(&path, decoded)?, path, edits })
    }

    pub(super) fn contents(&self) -> &str {
        self.document.raw()
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.document.get(key)?.as_str()
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.document.contains_key(key)
    }

    pub(super) fn integer(&self, key: &str) -> Option<i64> {
        self.document.get(key)?.as_integer()
    }

    pub(super) fn public_url(&self) -> Option<PublicUrl> {
        self.text("public_url")?.parse().ok()
    }

    pub(super) fn is_true(&self, key: &str) -> bool {
        self.document.get(key).and_then(Item::as_bool) == Some(true)
    }

    pub(super) fn list(&self, key: &str) -> Vec<&str> {
        let items = self.document.get(key).and_then(Item::as_array);
        items.into_iter().flatten().filter_map(Value::as_str).collect()
    }

    /// A new key goes under its commented-out example, if there is one, and otherwise at the end.
    pub(super) fn set(&mut self, key: &str, value: impl Into<Value>) -> Result<()> {
        let value = plain(&value.into());
        let setting = format!("{key} = {value}");
        let (place, text) = match self.find(key) {
            Some((_, old)) if plain(old) == value => return Ok(()),
            Some((_, old)) => {
                let place = old.span().unwrap_or_default();
                self.edits.push(format!("- {key} = {}", plain(old)));
                (place, value)
            }
            None => self.place_for(key, &setting),
        };
        self.edits.push(format!("+ {setting}"));
        self.splice(place, &text)
    }

    /// Turns the setting into a comment, so that its value isn't lost.
    pub(super) fn unset(&mut self, key: &str) -> Result<()> {
        let Some((place, old)) = self.find(key) else { return Ok(()) };
        let edit = format!("- {key} = {}", plain(old));
        let comment = format!("# {}", self.contents()[place.clone()].replace('\n', "\n# "));
        self.edits.push(edit);
        self.splice(place, &comment)
    }

    /// The setting's place, from its key to the end of its value, and that value.
    fn find(&self, key: &str) -> Option<(Range<usize>, &Value)> {
        let (key, item) = self.document.get_key_value(key)?;
        Some((key.span()?.start..item.span()?.end, item.as_value()?))
    }

    fn place_for(&self, key: &str, setting: &str) -> (Range<usize>, String) {
        let contents = self.contents();
        let newline = if contents.contains("\r\n") { "\r\n" } else { "\n" };
        let (mut start, mut place) = (0, contents.len());
        for line in contents.split_inclusive('\n') {
            let end = start + line.len();
            match line.strip_prefix('#').map(str::trim) {
                Some(example) if example == setting => {
                    return (start..end, format!("{setting}{newline}"));
                }
                Some(example)
                    if example.starts_with(&format!("{key} =")) && !example.ends_with('[') =>
                {
                    place = end
                }
                _ => {}
            }
            start = end;
        }
        let line_is_open = place > 0 && !contents[..place].ends_with('\n');
        (place..place, format!("{}{setting}{newline}", if line_is_open { newline } else { "" }))
    }

    fn splice(&mut self, place: Range<usize>, text: &str) -> Result<()> {
        let mut contents = self.contents().to_owned();
        contents.replace_range(place, text);
        self.document = parse(&self.path, contents)?;
        Ok(())
    }
}

/// The parser's own error would quote the line, which may hold the registration token.
fn parse(path: &Path, text: String) -> Result<Document<String>> {
    Document::parse(text).map_err(|_| {
        anyhow!("{} is not valid TOML; `conclavectl config check` says where", path.display())
    })
}

/// One spelling for each value, whatever its quotes, spaces and comments.
fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => Value::from(text.value()).to_string(),
        Value::Integer(number) => number.value().to_string(),
        Value::Array(items) => {
            format!("[{}]", items.iter().map(plain).collect::<Vec<_>>().join(", "))
        }
        other => other.clone().decorated("", "").to_string(),
    }
}
