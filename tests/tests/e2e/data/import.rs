use std::fs;

use conclave_tests::Site;
use rusqlite::Connection;
use rusqlite::config::DbConfig;

use super::{assert_community_is_whole, run_fixture, snapshot};

/// Leaves everything in the WAL if `in_wal`, as a server that was killed may.
fn write_upstream(site: &Site, folder: &str, in_wal: bool) {
    fs::create_dir_all(site.path(folder)).unwrap();
    let connection = Connection::open(site.path(folder).join("conclave.db")).unwrap();
    connection.execute_batch("PRAGMA journal_mode = WAL").unwrap();
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, in_wal).unwrap();
    run_fixture(&connection, include_str!("fixtures/upstream.sql"));
}

#[tokio::test]
async fn an_import_keeps_everything_and_leaves_its_source_alone() {
    for in_wal in [false, true] {
        let mut site = Site::new("");
        write_upstream(&site, "upstream", in_wal);
        let source = snapshot(&site, "upstream");
        assert_eq!(source.len(), if in_wal { 3 } else { 1 });
        site.ctl("import upstream/conclave.db")
            .says("3 users, 2 groups, 4 messages, 1 pending invite");
        assert_eq!(snapshot(&site, "upstream"), source);
        site.ctl("import upstream/conclave.db").exits(1, "already has users");

        site.start();
        assert_community_is_whole(&site).await;
        assert_eq!(site.log_in("ann").await.roster(2).await, ["ann member", "bob admin"]);
        assert_eq!(site.column("audit", "action"), ["import"]);
    }
}

#[test]
fn an_import_needs_a_stopped_server_and_an_upstream_file() {
    let mut site = Site::spawn("");
    write_upstream(&site, "upstream", false);
    site.json("backup create ours.db");
    site.json("token create");
    site.json("registration closed");
    site.ctl("import upstream/conclave.db").exits(1, "stop it first");
    site.stop();
    Connection::open(site.path("other.db"))
        .unwrap()
        .execute_batch("CREATE TABLE recipes (name)")
        .unwrap();
    site.ctl("import other.db").exits(1, "not a database of upstream");
    site.ctl("import conclave.toml").exits(1, "not a database");
    site.ctl("import ours.db").exits(1, "backup restore");
    site.ctl("import missing.db").exits(1, "cannot read");
    site.ctl("backup verify upstream/conclave.db").exits(1, "conclavectl import");
    assert_eq!(site.list("data"), ["conclave.db", "conclave.db.lock"]);

    let upstream = Connection::open(site.path("upstream/conclave.db")).unwrap();
    upstream.execute_batch("ALTER TABLE users RENAME alias TO nickname").unwrap();
    site.ctl("import upstream/conclave.db").exits(1, "another program has");
    drop(upstream);
    site.ctl("import upstream/conclave.db").exits(1, "(no such column: alias); check");
    fs::remove_dir_all(site.path("upstream")).unwrap();
    write_upstream(&site, "upstream", false);
    assert_eq!(site.json("import upstream/conclave.db")["users"], 3);
    site.start();
    assert_eq!(site.json("registration")["mode"], "closed");
    assert_eq!(site.json("token create")["id"], 2);
}

#[test]
fn a_server_leaves_an_upstream_or_foreign_database_untouched() {
    for in_wal in [false, true] {
        let site = Site::new("");
        write_upstream(&site, "data", in_wal);
        let before = snapshot(&site, "data");
        assert!(site.refusal().contains("conclavectl import"));
        site.ctl("import data/conclave.db").exits(1, "name");
        site.ctl("migrate up").exits(1, "conclavectl import");
        assert_eq!(snapshot(&site, "data"), before);
    }
    let site = Site::new("");
    fs::create_dir(site.path("data")).unwrap();
    site.sql().execute_batch("CREATE TABLE users (name)").unwrap();
    let before = snapshot(&site, "data");
    assert!(site.refusal().contains("point database_path elsewhere"));
    assert_eq!(snapshot(&site, "data"), before);
}
