//! `history`, and the forecast that rests on it.

use conclave_tests::{TestServer, wait_for};
use serde_json::Value;

use super::diagnosis;

const DAY: u64 = 86_400;

/// One figure of each period.
fn figures(server: &TestServer, flags: &str, key: &str) -> Vec<u64> {
    let history = server.json(&format!("history {flags}"));
    history["periods"]
        .as_array()
        .unwrap()
        .iter()
        .map(|period| period[key].as_u64().unwrap())
        .collect()
}

/// Adds the last `hours` hours, in which the disk lost `loss` bytes a day.
fn invent_hours(server: &TestServer, hours: u64, loss: u64) {
    let insert = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT ?1)
                  INSERT OR REPLACE INTO history
                  SELECT 3600, (unixepoch() / 3600 - i) * 3600, i % 24, 0, 0, 0, i * (?2 / 24) FROM n";
    server.sql().execute(insert, [hours, loss]).unwrap();
}

#[tokio::test]
async fn totals_survive_a_restart_and_are_counted_once() {
    let mut server = TestServer::spawn("");
    let [ann, bob, _] = server.users(["ann", "bob", "cy"]).await;
    server.try_register("ann", "").await.is(409);
    let group = ann.group_with("g", &[&bob]).await;
    ann.send(group, "one").await;
    bob.fetch(group, 0).await;
    server.json("history");
    ann.send(group, "two").await;
    server.restart();
    ann.send(group, "three").await;

    // The test may run across the end of an hour.
    for flags in ["", "--hourly"] {
        let sum = |key| figures(&server, flags, key).iter().sum::<u64>();
        assert_eq!((sum("messages"), sum("registrations")), (3, 3));
        assert_eq!(figures(&server, flags, "active_users").iter().max(), Some(&2));
        assert!(sum("database_bytes") > 0 && sum("free_bytes") > 0);
    }
    server.ctl("history").says("Registrations: latest");
}

#[tokio::test]
async fn the_server_records_each_day_unasked() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    for (days, senders) in [(1, vec![&ann, &bob, &ann]), (2, vec![&bob])] {
        for sender in senders {
            sender.send(group, "hello").await;
        }
        server.advance(DAY);
        let count = "SELECT count(*) FROM history WHERE seconds = 86400 AND messages > 0";
        wait_for("the record", || {
            (server.sql().query_row(count, [], |row| row.get(0)) == Ok(days)).then_some(())
        });
    }
    assert_eq!(figures(&server, "", "messages"), [3, 1, 0]);
    assert_eq!(figures(&server, "", "active_users")[0], 2);
    assert_eq!(figures(&server, "--last 1s", "messages"), [0]);
}

#[test]
fn the_record_is_bounded_and_its_plot_fits_80_by_24() {
    let server = TestServer::spawn("");
    invent_hours(&server, 1000, 0);
    assert_eq!(figures(&server, "--hourly --last 1y", "start").len(), 14 * 24);
    for (flags, words) in
        [("--last 1y", "a bar is the highest of 5 hours"), ("", "Messages: latest 0, highest 23")]
    {
        let plot = server.ctl(&format!("history --hourly {flags}")).ok();
        assert!(plot.contains(words), "{plot}");
        assert!(
            plot.lines().count() < 24 && plot.lines().all(|line| line.chars().count() <= 80),
            "{plot}"
        );
    }
}

#[test]
fn a_disk_that_fills_gets_a_date_once_there_is_enough_to_tell() {
    let server = TestServer::spawn("");
    let status = server.json("status");
    let [free, reserve] =
        ["disk_free_bytes", "disk_reserve_bytes"].map(|key| status[key].as_u64().unwrap());
    let room = free - reserve;
    invent_hours(&server, 48, room);
    assert_eq!(
        (diagnosis(&server, "forecast"), &server.json("history")["forecast"]),
        ("ok".into(), &Value::Null)
    );

    invent_hours(&server, 100, room / 5);
    assert_eq!(diagnosis(&server, "forecast"), "warning");
    assert_eq!(server.json("history")["forecast"]["bytes_per_day"], room / 5 / 24 * 24);
    for command in ["status", "history"] {
        server.ctl(command).says("a day, the disk will be full in ");
    }
    invent_hours(&server, 100, room / 100);
    assert_eq!(diagnosis(&server, "forecast"), "ok");
    invent_hours(&server, 100, 0);
    server.ctl("doctor").says("the disk is not filling up");
}
