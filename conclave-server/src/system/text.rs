//! The one reader of files that people save. Editors, mail programs and password managers change
//! the encoding, the line endings and the spacing of whatever passes through them.

use std::io;
use std::path::Path;

use super::files;

/// Far more than any config, key or bundle of certificates, so that naming the wrong file can't
/// fill the memory.
const LARGEST_FILE: u64 = 4 << 20;
const BYTE_ORDER_MARK: char = '\u{feff}';

pub fn read(path: &Path) -> io::Result<String> {
    read_bytes(path).map(|bytes| decode(&bytes))
}

/// For a file that may not be text.
pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let bytes = files::read_start(path, LARGEST_FILE + 1)?;
    match bytes.len() as u64 {
        ..=LARGEST_FILE => Ok(bytes),
        _ => Err(io::Error::other("it is too large to be the right file")),
    }
}

/// Takes UTF-8, UTF-16 and UTF-32, and ends every line with `\n`. What can't be decoded becomes
/// U+FFFD, which is harmless in a comment and refused in a value.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| {
        let chars = bytes.as_chunks().0.iter().map(|&chunk| char::from_u32(unit(chunk)));
        chars.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    // Without a byte-order mark, the encoding shows in the zeros of the first, ASCII, character.
    let text: String = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=127, 0, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=127, ..] => utf32(u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=127, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=127, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // DOS programs end a file with Ctrl-Z.
    let text = text.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches('\x1a');
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// A space of any kind, including those of no width that come along when text is copied.
pub fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, BYTE_ORDER_MARK | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}')
}

/// Without the spaces around it, and without a pair of quotes that encloses all of it.
pub fn unquote(text: &str) -> &str {
    let text = text.trim_matches(is_blank);
    let inside = |quote| {
        text.strip_prefix(quote)?
            .strip_suffix(quote)
            .filter(|inside: &&str| !inside.contains(quote))
    };
    inside('"').or_else(|| inside('\'')).map_or(text, |inside| inside.trim_matches(is_blank))
}

/// Another service's text, on one line and cut to about `limit` characters. A link stays whole
/// wherever it stands, because it is often the remedy.
pub fn excerpt(text: &str, limit: usize) -> String {
    const ROOM_FOR_LINKS: usize = 2000;
    let mut excerpt = String::new();
    for word in
        text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty())
    {
        let room = if word.contains("https://") { limit + ROOM_FOR_LINKS } else { limit };
        if excerpt.chars().count() + word.chars().count() <= room {
            excerpt.extend([word, " "]);
        } else if !excerpt.ends_with("... ") {
            excerpt.extend(word.chars().take(limit.saturating_sub(excerpt.chars().count())));
            excerpt += "... ";
        }
    }
    excerpt.trim_end().to_owned()
}

/// The words of a web page. Any other text stays as it is.
pub fn without_tags(page: &str) -> String {
    if !page.trim_start().starts_with('<') {
        return page.to_owned();
    }
    let is_code = |tag: &str| tag.starts_with("style") || tag.starts_with("script");
    let pieces = page.split('<').filter_map(|piece| piece.split_once('>'));
    pieces.filter(|(tag, _)| !is_code(tag)).flat_map(|(_, text)| [text, " "]).collect()
}

/// One block of a PEM file.
pub struct Pem {
    /// Such as `CERTIFICATE`.
    pub label: String,
    pub base64: String,
}

impl Pem {
    /// Finds the blocks in `text`, even if their lines were joined, indented or quoted.
    pub fn find_all(text: &str) -> impl Iterator<Item = Self> {
        text.split("-----BEGIN").skip(1).filter_map(|block| {
            let (label, rest) = block.split_once("-----")?;
            // JSON and some password managers write a line break as a backslash and a letter.
            let body = rest.split_once("-----END")?.0.replace(r"\r", "").replace(r"\n", "");
            Some(Self {
                label: label.split_whitespace().collect::<Vec<_>>().join(" "),
                base64: body.replace(|c| is_blank(c) || c == '>', ""),
            })
        })
    }

    /// The block as the strictest parser wants it.
    pub fn to_text(&self) -> String {
        let Self { label, base64 } = self;
        let lines: Vec<_> = base64.as_bytes().chunks(64).map(String::from_utf8_lossy).collect();
        format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"))
    }

    /// Whether OpenSSL has encrypted this key, in its new format or in its old one.
    pub fn is_encrypted_key(&self) -> bool {
        self.label == "ENCRYPTED PRIVATE KEY" || self.base64.starts_with("Proc-Type:4,ENCRYPTED")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_ending_reads_the_same() {
        for text in ["a é\nb\n", "\u{feff}a é\r\nb\r\n", "a é\rb\r\x1a"] {
            let encodings: [Vec<u8>; 5] = [
                text.into(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(&bytes), "a é\nb\n", "{bytes:?}");
            }
        }
    }

    #[test]
    fn only_quotes_around_the_whole_value_go() {
        for (text, value) in
            [(" \"a b\"\r", "a b"), (r#"'a "b"'"#, r#"a "b""#), ("'a' 'b'", "'a' 'b'"), ("'", "'")]
        {
            assert_eq!(unquote(text), value);
        }
    }

    #[test]
    fn an_excerpt_is_one_short_line_with_whole_links() {
        let link = format!("https://example.org/{}", "x".repeat(900));
        let text = format!("one\n\x1btwo threefold four {link} five");
        assert_eq!(excerpt(&text, 10), format!("one two th... {link} ..."));
    }

    #[test]
    fn a_pem_block_survives_mail_and_password_managers() {
        let clean = format!("-----BEGIN A B-----\n{}\nn+/=\n-----END A B-----\n", "r".repeat(64));
        for line_break in [" ", "", "\n\n", "\n> ", "\u{a0}\n\t", r"\r\n"] {
            let text = format!("Here it is:\n{}", clean.replace('\n', line_break));
            assert_eq!(Pem::find_all(&text).map(|pem| pem.to_text()).collect::<String>(), clean);
        }
    }
}
