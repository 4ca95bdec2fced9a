//! What has gone wrong for the operators of comparable servers.

use std::fs;
use std::os::unix::fs::FileExt;

use conclave_tests::TestServer;
use rustix::process::Signal;

#[tokio::test]
async fn a_restored_copy_never_deletes_the_originals_pushes() {
    let (original, mut copy) = (TestServer::spawn(""), TestServer::new(""));
    original.user("ann").await;
    fs::create_dir(original.path("far")).unwrap();
    let url = format!("file://{}", original.path("far").display());
    let push = format!("backup push {url} --unencrypted --keep 1");
    original.json(&push);
    copy.json(&format!("backup restore {url}"));
    copy.start();
    original.json(&push);
    for _ in 0..2 {
        copy.json(&push);
        assert_eq!(original.list("far").len(), 2, "one of each");
    }
}

#[tokio::test]
async fn damage_that_a_request_meets_is_reported_from_then_on() {
    let mut server = TestServer::spawn("");
    let ann = server.user("ann").await;
    let group = ann.create_group("g").await;
    server.fill(&[group], 60, 3000, 0);
    server.restart();

    let root = "SELECT (rootpage - 1) * page_size FROM sqlite_schema, pragma_page_size WHERE name = 'messages'";
    let offset: u64 = server.sql().query_row(root, [], |row| row.get(0)).unwrap();
    let file = fs::File::options().write(true).open(server.database()).unwrap();
    file.write_all_at(&[0xff; 4096], offset).unwrap();

    ann.read(group, "messages").await.is(500);
    assert!(server.ctl("doctor --quick").stdout.contains("the database is damaged"));
}

#[test]
fn a_health_check_ends_when_the_server_hangs() {
    let server = TestServer::spawn("");
    server.signal(Signal::STOP);
    let checked = server.ctl("health");
    server.signal(Signal::CONT);
    checked.exits(3, "does not answer");
}

#[test]
fn a_folder_in_the_place_of_a_file_is_called_that() {
    let server = TestServer::new("");
    fs::create_dir_all(server.database()).unwrap();
    assert!(server.startup_error().contains("it is a folder"));
    fs::remove_file(server.path("conclave.toml")).unwrap();
    fs::create_dir(server.path("conclave.toml")).unwrap();
    assert!(server.startup_error().contains("it is a folder"));
}

#[test]
fn a_port_that_is_used_twice_and_a_variable_in_a_path_are_warned_of() {
    let server = TestServer::new("");
    let config =
        "listen_port = 8099\nmetrics_listen = '127.0.0.1:8099'\nbackup_dir = '$HOME/backups'";
    fs::write(server.path("conclave.toml"), config).unwrap();
    let checked = server.ctl("config check");
    let said = checked.stdout + &checked.stderr;
    assert!(said.contains("same port as listen_port") && said.contains("not expanded"), "{said}");
}

#[test]
fn a_rehearsal_is_not_taken_for_a_real_restore() {
    const REHEARSAL: &str = "backup restore copy.db --database rehearsal/conclave.db";
    let mut server = TestServer::spawn("");
    server.json("backup create copy.db");
    server.ctl(REHEARSAL).exits(2, "This creates");
    server.ctl(&format!("{REHEARSAL} --yes")).says("database_path names another file");

    server.stop();
    server.ctl("backup restore copy.db --database data/conclave.db --yes").says("Start the server");
}

#[test]
fn a_backup_gets_no_name_that_sqlite_would_delete() {
    let server = TestServer::spawn("");
    server.json("backup create copy.db");
    for name in ["data/conclave.db-journal", "copy.db-journal", "copy.db-wal", "copy.db-shm"] {
        server.ctl(&format!("backup create {name}")).exits(1, "choose another name");
    }
    server.json("backup create my-journal");
}

#[test]
fn a_url_is_not_taken_for_a_path_unless_it_has_been_already() {
    let server = TestServer::new("database_path = 'postgres://ann:telltale@localhost/chat'");
    let error = server.startup_error();
    assert!(error.contains("not a URL") && !error.contains("telltale"), "{error}");

    server.configure("backup_dir = 's3://bucket'");
    server.ctl("config check").exits(1, "not a URL");
    fs::create_dir_all(server.path("s3:/bucket")).unwrap();
    server.ctl("config check").ok();
}

#[test]
fn no_flag_makes_folders_of_a_url() {
    let server = TestServer::new("");
    for line in [
        "migrate up --database",
        "migrate status --database",
        "backup restore copy.db --database",
        "import upstream.db --database",
        "alert --exec true --state",
    ] {
        let output = server.ctl(&format!("{line} postgres://ann:telltale@localhost/chat"));
        output.exits(1, "not a URL");
        assert!(
            !output.stderr.contains("telltale") && !server.path("postgres:").exists(),
            "{line}"
        );
    }
}
