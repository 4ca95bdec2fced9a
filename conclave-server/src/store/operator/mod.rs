//! What only the operator does and sees.

pub(crate) mod audit;
mod history;
mod inspect;
mod pushes;
mod registration;
mod usage;

pub(crate) use inspect::Filter;
