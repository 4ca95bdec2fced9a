//! A file for each command: its arguments, its help and its output.

pub(crate) mod audit;
pub(crate) mod backup;
pub(crate) mod cleanup;
pub(crate) mod compact;
pub(crate) mod completions;
pub(crate) mod config;
pub(crate) mod doctor;
pub(crate) mod generate;
pub(crate) mod group;
pub(crate) mod import;
pub(crate) mod invite;
pub(crate) mod key_packages;
pub(crate) mod metrics;
pub(crate) mod migrate;
pub(crate) mod registration;
pub(crate) mod reload;
pub(crate) mod status;
pub(crate) mod token;
pub(crate) mod user;
