#![no_main]

use conclave_server::config::parse_duration;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(duration) = parse_duration(text) {
        assert!(!duration.is_zero());
        assert_eq!(parse_duration(&format!("{}s", duration.as_secs())), Ok(duration));
    }
});
