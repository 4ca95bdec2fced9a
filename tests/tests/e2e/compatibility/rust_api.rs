//! Every public Rust item that has been released, with its signature. If one goes or changes, this
//! file stops compiling. The generated messages are in `released.txt` instead.

#![allow(clippy::type_complexity, reason = "each signature is spelled out")]

use std::fmt::{Debug, Display};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use conclave_migrations as migrations;
use conclave_proto::admin::{
    self, BackupFiles, Call, Compacted, Contents, Migrated, MigrationStatus, Progress,
};
use conclave_server::config::{self, Config, Key, Loaded, Origin, Value};
use conclave_server::{Clock, Server, offline, process};
use rusqlite::Connection;
use serde::Serialize;

macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            check::<$type>();
        };
    };
}

// conclave_server

const _: &[(&str, &str)] = conclave_server::ROUTES;

implements!(Server: Send);
const _: fn(Config, Option<SocketAddr>, Clock) -> Result<Server> = Server::open;
const _: fn(&Server) -> SocketAddr = Server::address;
fn _run(
    server: Server,
    shutdown: impl Future<Output = ()> + Send,
) -> impl Future<Output = Result<()>> + Send {
    server.run(shutdown)
}

implements!(Clock: Debug + Clone + Send + Sync);
const _: fn() -> Clock = Clock::system;
fn _adjustable() -> (Clock, impl Fn(Duration) + Send + Sync) {
    Clock::adjustable()
}

// conclave_server::config

const _: fn(&str) -> Result<Duration, String> = config::parse_duration;
const _: fn(&str) -> Result<u64, String> = config::parse_size;
const _: fn(Option<&Path>) -> Result<Vec<PathBuf>> = config::socket_candidates;

implements!(Config: Debug + Clone + Default + Send + Sync);
const _: fn(Option<&Path>) -> Result<Loaded> = Config::load;
const _: for<'a> fn(&'a Config, &str) -> &'a Origin = Config::origin;
const _: fn(&Config) -> bool = Config::is_configured;
const _: fn(&Config) -> Option<&Path> = Config::source;
const _: fn(&Config) -> Vec<(&'static str, Value)> = Config::values;
const _: fn(&Config) -> PathBuf = Config::database;
const _: fn(Config, PathBuf) -> Config = Config::with_database;
const _: fn(&Config) -> Result<()> = Config::check;

implements!(Loaded: Debug + Default);
const _: fn(Config, Vec<String>) -> Loaded = |config, warnings| Loaded { config, warnings };

const _: &[Key] = config::KEYS;
const _: fn(&Key) -> (&'static str, &'static str, bool) =
    |key| (key.name, key.help, key.reloadable);
const _: fn(&Key) -> Value = Key::default_value;

implements!(Origin: Debug + Clone + Eq);
const _: (fn(usize) -> Origin, fn(String) -> Origin) = (Origin::Line, Origin::Variable);
const _: fn(Origin) = |(Origin::Default | Origin::Line(_) | Origin::Variable(_))| {};

implements!(Value: Debug + Clone + Eq + Display + Serialize);
const _: fn(bool, i64, String, Vec<Value>) -> [Value; 4] =
    |a, b, c, d| [Value::Bool(a), Value::Integer(b), Value::Text(c), Value::List(d)];
const _: fn(Value) =
    |(Value::Unset | Value::Bool(_) | Value::Integer(_) | Value::Text(_) | Value::List(_))| {};

// conclave_server::offline

const _: fn(&Path) -> Result<offline::Verified> = offline::verify;
const _: fn(&Config) -> Result<BackupFiles> = offline::list_backups;
const _: fn(&Config) -> Result<()> = offline::require_stopped;
const _: fn(&Config, &Path, bool) -> Result<offline::Replaced> = offline::restore;
const _: fn(&Config, &Path) -> Result<offline::Replaced> = offline::import;
const _: fn(&Config) -> Result<MigrationStatus> = offline::migration_status;
const _: fn(&Config, bool) -> Result<Migrated> = offline::migrate;
const _: fn(&Config) -> Result<Compacted> = offline::compact;
const _: fn() = offline::discard_partial_files;
const _: fn() -> Progress = offline::progress;

implements!(offline::Verified: Debug + Serialize);
const _: fn(offline::Verified) -> (u64, Contents) = |it| (it.bytes, it.contents);

implements!(offline::Replaced: Debug + Serialize);
const _: fn(offline::Replaced) -> (String, Option<String>, Contents) =
    |it| (it.database_path, it.previous_path, it.contents);

// conclave_server::process

implements!(process::Args: Debug + clap::Parser);
const _: fn() -> ExitCode = process::main;

// conclave_migrations

type Applied = Result<Vec<migrations::Migration>, migrations::Error>;

const _: () = assert!(migrations::APPLICATION_ID == 0x434E_434C_i32);
const _: fn(&Connection) -> Result<migrations::Status, migrations::Error> = migrations::status;
const _: fn(&mut Connection) -> Applied = migrations::migrate;
const _: fn(&mut Connection, u32) -> Applied = migrations::migrate_to;

implements!(migrations::Migration: Debug + Clone + Eq);
const _: fn(u32, String) -> migrations::Migration =
    |version, name| migrations::Migration { version, name };

implements!(migrations::Status: Debug);
const _: fn(Vec<migrations::Migration>, Vec<migrations::Migration>) -> migrations::Status =
    |applied, pending| migrations::Status { applied, pending };
const _: [fn(&migrations::Status) -> u32; 2] =
    [migrations::Status::version, migrations::Status::latest_version];

implements!(migrations::Error: std::error::Error + From<rusqlite::Error> + Send + Sync);
fn _errors(number: u32, text: fn() -> String) -> [migrations::Error; 3] {
    use migrations::Error::*;
    let _: fn(rusqlite::Error) -> migrations::Error = Sqlite;
    let _ = |error| Failed(Box::new(error));
    [
        TooNew { found: number, latest: number },
        Changed { version: number, found: text(), expected: text() },
        BrokenForeignKey { table: text() },
    ]
}

// conclave_proto

implements!(admin::StatusRequest: Call<Reply = admin::Status>);
implements!(admin::Status: Serialize);

#[test]
fn the_constants_keep_their_values() {
    assert_eq!(conclave_proto::CONTENT_TYPE, "application/x-protobuf");
    assert_eq!(admin::DOWNLOAD_BACKUP_PATH, "/admin/v1/backups/download");
    assert_eq!(admin::SHA256_HEADER, "conclave-sha256");
    assert_eq!(admin::StatusRequest::PATH, "/admin/v1/status");
}
