//! End-to-end tests, in one binary so that they link once.

mod api;
mod compatibility;
mod ctl;
mod data;
mod events;
mod faults;
mod manual;
mod mls;
mod moderation;
mod output;
mod properties;
mod released;
mod server;
mod setup;

const DAY: u64 = 86_400;
const WEEK: u64 = 7 * DAY;
const MIB: usize = 1 << 20;
