//! What users do, in a file for each topic.

mod accounts;
mod commits;
mod escrow;
mod groups;
mod invites;
mod join_requests;
mod key_packages;
mod log;
mod members;
mod moderation;
mod rates;
mod retention;
mod sessions;
mod welcomes;

pub(crate) use groups::GroupSettings;
pub(crate) use log::Page;
pub(crate) use retention::Sweep;
