#![no_main]

use conclave_server::config::parse_size;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(bytes) = parse_size(text) {
        // SQLite must be able to hold it.
        assert!(i64::try_from(bytes).is_ok());
        let has_digit = text.contains(|c: char| ('1'..='9').contains(&c));
        assert!(bytes == 0 || has_digit);
        // A quota of 0 refuses everything, so only 0 may mean that.
        assert!(bytes > 0 || !has_digit);
    }
});
