//! Sizes such as `500MB` and `2GiB`.

use bytesize::ByteSize;

use super::setting::Setting;
use super::value::Value;

const EXPECTED: &str = r#"expected a size with a unit, such as "500MB" or "2GiB""#;
/// Well within what SQLite's integers hold, even when doubled.
const LARGEST: u64 = 1 << 60;

/// Largest first.
const UNITS: [(u64, &str); 8] = [
    (1 << 40, "TiB"),
    (1_000_000_000_000, "TB"),
    (1 << 30, "GiB"),
    (1_000_000_000, "GB"),
    (1 << 20, "MiB"),
    (1_000_000, "MB"),
    (1 << 10, "KiB"),
    (1000, "kB"),
];

/// A number of bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Size(pub(crate) u64);

/// Reads a size in bytes. Only 0 may go without a unit: nobody means 500 bytes by `500`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let text = text.trim();
    let has_unit = text == "0" || text.ends_with(char::is_alphabetic);
    match text.parse() {
        // Rounding down to 0 would turn a reserve off, or make a quota refuse everything.
        Ok(ByteSize(0)) if text.contains(|c| matches!(c, '1'..='9')) => Err(EXPECTED.into()),
        Ok(ByteSize(bytes @ ..=LARGEST)) if has_unit => Ok(bytes),
        _ => Err(EXPECTED.into()),
    }
}

impl Setting for Size {
    fn parse(value: Value) -> Result<Self, String> {
        match value {
            Value::Text(text) => parse_size(&text).map(Self),
            Value::Integer(0) => Ok(Self(0)),
            _ => Err(EXPECTED.into()),
        }
    }

    fn show(&self) -> Value {
        let unit = UNITS.into_iter().find(|(size, _)| self.0 > 0 && self.0.is_multiple_of(*size));
        let (size, name) = unit.unwrap_or((1, "B"));
        Value::Text(format!("{}{name}", self.0 / size))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_need_a_unit_and_are_shown_exactly() {
        for (text, bytes) in
            [("500MB", 500_000_000), ("2GiB", 2 << 30), ("1.5 gib", 3 << 29), ("7B", 7), ("0", 0)]
        {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
            assert_eq!(Size::parse(Size(bytes).show()), Ok(Size(bytes)));
        }
        for text in ["", "500", "-1", "-5MB", "1,5GB", "MB", "5 parsecs", "99999999999PB", "0.5B"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
