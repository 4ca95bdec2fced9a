//! Compiles the bundled SQLite with our own options.
//!
//! `libsqlite3-sys` takes options only from the environment, which `cargo install --git` doesn't
//! set. So its source is compiled again here. Linked whole and first, this copy leaves the linker
//! no symbol to take from the other.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "bundled-sqlite")]
    compile_sqlite();
}

#[cfg(feature = "bundled-sqlite")]
fn compile_sqlite() {
    const OPTIONS: [&str; 12] = [
        // An fsync would also write the file's times, and so take a second trip to the disk.
        "HAVE_FDATASYNC=1",
        "HAVE_LOCALTIME_R=1",
        "HAVE_USLEEP=1",
        // As in the stock build, which the code may rely on.
        "SQLITE_DEFAULT_FOREIGN_KEYS=1",
        "SQLITE_THREADSAFE=1",
        "SQLITE_USE_URI=1",
        // The statistics put a process-wide lock around every allocation.
        "SQLITE_DEFAULT_MEMSTATUS=0",
        // Otherwise each connection starts with room for twenty pages.
        "SQLITE_DEFAULT_PCACHE_INITSZ=0",
        "SQLITE_OMIT_DEPRECATED",
        "SQLITE_OMIT_JSON",
        "SQLITE_OMIT_LOAD_EXTENSION",
        "SQLITE_OMIT_SHARED_CACHE",
    ];
    let variable = |name| std::env::var(name).unwrap_or_else(|_| panic!("cargo didn't set {name}"));
    let mut build = cc::Build::new();
    for option in OPTIONS {
        build.flag(format!("-D{option}"));
    }
    build
        .file(format!("{}/sqlite3.c", variable("DEP_SQLITE3_INCLUDE")))
        // Level 3 makes it half as large again, and level 0 makes the tests slow.
        .opt_level(if variable("OPT_LEVEL") == "0" { 1 } else { 2 })
        .debug(false)
        .warnings(false)
        .link_lib_modifier("+whole-archive")
        .compile("conclave_sqlite3");
}
