#![no_main]

#[path = "../../conclavectl/src/commands/storage/backup/remote/s3/xml.rs"]
mod xml;

use xml::Element;

libfuzzer_sys::fuzz_target!(|reply: &str| {
    if let Some(root) = Element::parse(reply) {
        let element = root.error().unwrap_or(&root);
        assert!(!element.name.is_empty());
        assert_ne!(element.get("Code"), Some(""));
    }
    // No text that we put into a request can end its element.
    if let Some(root) = Element::parse(&format!("<a>{}</a>", xml::escape(reply))) {
        assert!(root.error().is_none());
    }
});
