//! What only the operator does and sees.

pub(crate) mod audit;
mod inspect;
mod pushes;
mod registration;

pub(crate) use inspect::Filter;
