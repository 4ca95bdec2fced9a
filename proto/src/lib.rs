//! The messages of Conclave's public API ([`v1`]) and of its admin socket ([`admin`]).

pub mod admin;

/// The public API.
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/conclave.v1.rs"));
}

/// The content type of every request and reply body.
pub const CONTENT_TYPE: &str = "application/x-protobuf";
