//! Everyday chat with models of the released clients, which the server has to keep in step.

mod faults;
