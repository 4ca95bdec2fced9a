//! The server changes under its users, with an invite pending.
//!
//! The real MLS data comes from today's server, set to hold an escrowed commit back as the older
//! ones did. Its rows are then copied into a database of the older kind.

use std::fs;

use conclave_tests::client::Client;
use rusqlite::Connection;

use super::scene;
use super::stage::Stage;
use super::stage::Step::*;
use super::stage::Who::*;

const HOLD_COMMITS_BACK: &str = "forward_escrowed_commits = false";

const TO_UPSTREAM: &str = "
    INSERT INTO users SELECT id, username, password_hash, alias, created_at, fingerprint FROM ours.users;
    INSERT INTO sessions SELECT lower(hex(token_hash)), user_id, created_at, expires_at FROM ours.sessions;
    INSERT INTO key_packages SELECT id, user_id, data, last_resort, 0 FROM ours.key_packages;
    INSERT INTO groups SELECT id, name, alias, created_at, mls_group_id, expiry FROM ours.groups;
    INSERT INTO group_members SELECT group_id, user_id, role FROM ours.members ORDER BY join_order;
    INSERT INTO group_infos SELECT group_id, data, 0 FROM ours.group_infos;
    INSERT INTO messages SELECT id, group_id, sender_id, body, seq, created_at FROM ours.messages;
    INSERT INTO pending_invites
    SELECT id, group_id, inviter_id, invitee_id, commit_message, welcome, group_info, created_at
    FROM ours.invites;";

/// The messages go first, as their trigger would count them into a group a second time.
const SCHEMA_3_TABLES: [&str; 8] = [
    "messages",
    "users",
    "sessions",
    "key_packages",
    "groups",
    "group_infos",
    "members",
    "invites",
];

/// Stops the server and takes its database away. Returns a new file, with that one attached.
fn retire_server(stage: &mut Stage, file: &str) -> Connection {
    stage.site.stop();
    stage.clients.values_mut().for_each(Client::lose_stream);
    stage.site.configure("");
    fs::rename(stage.site.path("data"), stage.site.path("retired")).unwrap();
    fs::create_dir(stage.site.path("data")).unwrap();
    let connection = Connection::open(stage.site.path(file)).unwrap();
    let retired = stage.site.path("retired/conclave.db");
    connection.execute("ATTACH ? AS ours", [retired.to_str()]).unwrap();
    connection
}

fn go_back_to_schema_3(stage: &mut Stage) {
    let old = retire_server(stage, "data/conclave.db");
    let mut migrating = stage.site.sql();
    migrating.execute_batch("PRAGMA auto_vacuum = INCREMENTAL").unwrap();
    conclave_migrations::migrate_to(&mut migrating, 3).unwrap();
    old.execute_batch("PRAGMA foreign_keys = OFF").unwrap();
    for table in SCHEMA_3_TABLES {
        let list = "SELECT group_concat(name) FROM pragma_table_info(?, 'main')";
        let columns: String = old.query_row(list, [table], |row| row.get(0)).unwrap();
        let copy = format!("INSERT INTO main.{table} SELECT {columns} FROM ours.{table}");
        assert!(old.execute(&copy, []).unwrap() > 0, "{table} is empty");
    }
}

/// Cy's invite is pending. An older server didn't note where in the log it was made, so Cy may be
/// served what came before.
async fn chat_and_invite(stage: &mut Stage) {
    stage.play([Say(Ann), Say(Bob), Rotate(Bob), Say(Ann)]).await;
    stage.lines.excuse_errors(Cy);
    stage.take(Invite(Ann, Cy)).await;
}

/// Two people send before their streams reopen. Then Bob commits before Cy accepts, which is safe
/// only if he has had Ann's commit.
async fn carry_on(stage: &mut Stage) {
    stage.site.start();
    stage.race([Say(Ann), Say(Bob)]).await;
    stage.play([Say(Bob), Rotate(Bob), Accept(Cy)]).await;
}

#[tokio::test]
async fn an_import_with_an_invite_pending() {
    scene(HOLD_COMMITS_BACK, &[], async |stage| {
        stage.race([Invite(Ann, Bob), Accept(Bob)]).await;
        chat_and_invite(stage).await;
        let upstream = retire_server(stage, "upstream.db");
        let fixture = include_str!("../data/fixtures/upstream.sql");
        for table in fixture.lines().filter(|line| line.starts_with("CREATE TABLE")) {
            upstream.execute_batch(table).unwrap();
        }
        upstream.execute_batch(TO_UPSTREAM).unwrap();
        drop(upstream);
        stage.site.ctl("import upstream.db").says("1 pending invite");
        carry_on(stage).await;
    })
    .await;
}

#[tokio::test]
async fn an_upgrade_from_schema_3_with_an_invite_pending() {
    // That release forwarded the commit only once the inviter had done something else.
    for settings in [HOLD_COMMITS_BACK, ""] {
        scene(settings, &[], async |stage| {
            stage.race([Invite(Ann, Bob), Accept(Bob)]).await;
            chat_and_invite(stage).await;
            go_back_to_schema_3(stage);
            carry_on(stage).await;
        })
        .await;
    }
}
