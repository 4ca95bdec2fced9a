//! What only the operator does and sees.

mod approval;
pub(crate) mod audit;
mod history;
mod inspect;
mod look_alikes;
mod pushes;
mod registration;
mod usage;

pub(crate) use inspect::{Filter, UserFilter};
