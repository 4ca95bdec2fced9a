//! A Conclave server: end-to-end encrypted group chat on MLS, kept in one SQLite file.
//!
//! [`Server`] runs one, [`config`] reads its settings, and [`offline`] works on the database of one
//! that is stopped. `docs/architecture.md` describes the inside.

mod admin;
mod api;
mod app;
mod clock;
pub mod config;
mod events;
mod files;
mod limits;
mod maintenance;
mod metrics;
mod model;
mod net;
pub mod offline;
mod passwd;
mod passwords;
mod pool;
pub mod process;
mod quota;
mod server;
mod store;
mod tls;
mod wire;

#[doc(hidden)]
pub use api::ROUTES;
pub use clock::Clock;
pub use server::Server;
