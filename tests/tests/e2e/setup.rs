//! `conclavectl setup`.
