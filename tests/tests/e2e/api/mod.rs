//! Each route's statuses and events.

mod accounts;
mod escrow;
mod groups;
mod invites;
mod key_packages;
mod members;
mod messages;
mod retention;
mod sessions;
mod streams;
mod transport;
mod workarounds;
