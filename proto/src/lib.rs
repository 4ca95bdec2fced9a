//! The messages of Conclave's public API ([`v1`]) and of its admin socket ([`admin`]).

pub mod admin;
mod text_enums;

#[doc(hidden)]
pub use text_enums::UnknownWord;

/// The public API.
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/conclave.v1.rs"));
}

/// The content type of every request and reply body.
pub const CONTENT_TYPE: &str = "application/x-protobuf";

/// Builds a `non_exhaustive` message, for which Rust allows no struct expression outside this
/// crate. Fields that are left out have their defaults.
///
/// ```
/// # use conclave_proto::{admin::Migration, message};
/// let version = 1;
/// let first = message!(Migration { version, name: "chat".into() });
/// assert_eq!((first.version, &*first.name), (1, "chat"));
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! message {
    ($type:path { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut message = <$type as ::core::default::Default>::default();
        $(message.$field = $crate::message!(@value $field $($value)?);)*
        message
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}
