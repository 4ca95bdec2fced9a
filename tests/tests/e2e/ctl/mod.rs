//! The real `conclavectl` against the real server.

mod conventions;
mod groups;
mod registration;
mod server;
mod users;

pub(crate) use server::diagnosis;
