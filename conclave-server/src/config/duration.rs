//! Durations such as `30d`, `2 weeks` and `1h 30min`.
//!
//! `humantime` can't read them for us: in the protocol `m` is 30 days and a year is 365.

use std::time::Duration;

pub(super) const EXPECTED: &str = r#"expected a positive whole number with a unit, such as "45s", "30min", "12h", "7d" or "2 weeks""#;

const DAY: u64 = 86_400;
const MONTH: u64 = 30 * DAY;
const LONGEST: u64 = 1000 * 365 * DAY;

/// Largest first; the first spelling is the one that we write.
const UNITS: [(u64, &[&str]); 7] = [
    (365 * DAY, &["y", "yr", "yrs", "year", "years"]),
    (MONTH, &["months", "month"]),
    (7 * DAY, &["w", "wk", "wks", "week", "weeks"]),
    (DAY, &["d", "day", "days"]),
    (3600, &["h", "hr", "hrs", "hour", "hours"]),
    (60, &["min", "mins", "minute", "minutes"]),
    (1, &["s", "sec", "secs", "second", "seconds"]),
];

/// Reads a duration from a command line, where a bare `m` is refused as ambiguous.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let mut rest = text.trim();
    let mut total: u64 = 0;
    while !rest.is_empty() {
        let (number, after) = split_while(rest, char::is_ascii_digit);
        let (unit, after) = split_while(after, char::is_ascii_alphabetic);
        let unit = unit.to_ascii_lowercase();
        if unit == "m" {
            return Err(r#""m" could be minutes or months; write "min" or "months""#.into());
        }
        let (seconds, _) =
            UNITS.iter().find(|(_, names)| names.contains(&&*unit)).ok_or(EXPECTED)?;
        let number: u64 = number.parse().map_err(|_| EXPECTED)?;
        total = total.saturating_add(number.saturating_mul(*seconds));
        rest = after;
    }
    match total {
        0 => Err(EXPECTED.into()),
        1..=LONGEST => Ok(Duration::from_secs(total)),
        _ => Err("the duration is longer than 1000 years".into()),
    }
}

pub(super) fn in_config(text: &str) -> Result<Duration, String> {
    match bare_months(text) {
        Some(months) => parse_duration(&format!("{months}months")),
        None => parse_duration(text),
    }
}

/// The N of exactly `Nm`, which the protocol reads as months.
pub(super) fn bare_months(text: &str) -> Option<u64> {
    text.trim().strip_suffix('m')?.parse().ok()
}

/// In the largest of days, hours, minutes and seconds that divides it.
pub(super) fn format(duration: Duration) -> String {
    let total = duration.as_secs();
    let unit = UNITS.iter().find(|(seconds, _)| *seconds <= DAY && total.is_multiple_of(*seconds));
    let (seconds, name) = unit.map_or((1, "s"), |(seconds, names)| (*seconds, names[0]));
    format!("{}{name}", total / seconds)
}

fn split_while(text: &str, wanted: fn(&char) -> bool) -> (&str, &str) {
    let (head, tail) = text.split_at(text.find(|c| !wanted(&c)).unwrap_or(text.len()));
    (head, tail.trim_start())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_follow_the_protocol() {
        for (text, seconds) in [
            ("15s", 15),
            ("2h", 7200),
            ("7d", 604_800),
            ("4w", 2_419_200),
            ("1m", 2_592_000),
            ("1y", 31_536_000),
            ("30min", 1800),
            ("2 weeks", 1_209_600),
            ("1 Month", 2_592_000),
            ("1h 30min", 5400),
        ] {
            let parsed = in_config(text).unwrap();
            assert_eq!(parsed.as_secs(), seconds, "{text}");
            assert_eq!(in_config(&format(parsed)), Ok(parsed));
        }
    }

    #[test]
    fn the_malformed_and_the_ambiguous_are_refused() {
        for text in ["", "30", "-5d", "0s", "5x", "abcd", "1.5h", "1h30m", "5M", "5 m", "9999999y"]
        {
            assert!(in_config(text).is_err(), "{text}");
        }
        assert!(parse_duration("5m").unwrap_err().contains("minutes or months"));
    }
}
