//! The server as a program: starting, its config, its log, TLS and stopping.

mod config;
mod environment;
mod lifecycle;
mod logging;
mod tls;
