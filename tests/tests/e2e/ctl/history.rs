//! `history`, and the forecast that rests on it.

use conclave_tests::{Site, wait_for};
use serde_json::Value;

use super::diagnosis;

const DAY: u64 = 86_400;

/// One figure of each period.
fn figures(site: &Site, flags: &str, key: &str) -> Vec<u64> {
    let history = site.json(&format!("history {flags}"));
    history["periods"]
        .as_array()
        .unwrap()
        .iter()
        .map(|period| period[key].as_u64().unwrap())
        .collect()
}

/// Adds the last `hours` hours, in which the disk lost `loss` bytes a day.
fn invent_hours(site: &Site, hours: u64, loss: u64) {
    let insert = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT ?1)
                  INSERT OR REPLACE INTO history
                  SELECT 3600, (unixepoch() / 3600 - i) * 3600, i % 24, 0, 0, 0, i * (?2 / 24) FROM n";
    site.sql().execute(insert, [hours, loss]).unwrap();
}

#[tokio::test]
async fn totals_survive_a_restart_and_are_counted_once() {
    let mut site = Site::spawn("");
    let [ann, bob, _] = site.users(["ann", "bob", "cy"]).await;
    site.try_register("ann", "").await.is(409);
    let group = ann.group_with("g", &[&bob]).await;
    ann.send(group, "one").await;
    bob.fetch(group, 0).await;
    site.json("history");
    ann.send(group, "two").await;
    site.restart();
    ann.send(group, "three").await;

    // The test may run across the end of an hour.
    for flags in ["", "--hourly"] {
        let sum = |key| figures(&site, flags, key).iter().sum::<u64>();
        assert_eq!((sum("messages"), sum("registrations")), (3, 3));
        assert_eq!(figures(&site, flags, "active_users").iter().max(), Some(&2));
        assert!(sum("database_bytes") > 0 && sum("free_bytes") > 0);
    }
    site.ctl("history").says("Registrations: latest");
}

#[tokio::test]
async fn the_server_records_each_day_unasked() {
    let site = Site::embed("");
    let [ann, bob] = site.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    for (days, senders) in [(1, vec![&ann, &bob, &ann]), (2, vec![&bob])] {
        for sender in senders {
            sender.send(group, "hello").await;
        }
        site.advance(DAY);
        let count = "SELECT count(*) FROM history WHERE seconds = 86400 AND messages > 0";
        wait_for("the record", || {
            (site.sql().query_row(count, [], |row| row.get(0)) == Ok(days)).then_some(())
        });
    }
    assert_eq!(figures(&site, "", "messages"), [3, 1, 0]);
    assert_eq!(figures(&site, "", "active_users")[0], 2);
    assert_eq!(figures(&site, "--last 1s", "messages"), [0]);
}

#[test]
fn the_record_is_bounded_and_its_plot_fits_80_by_24() {
    let site = Site::spawn("");
    invent_hours(&site, 1000, 0);
    assert_eq!(figures(&site, "--hourly --last 1y", "start").len(), 14 * 24);
    for (flags, words) in
        [("--last 1y", "a bar is the highest of 5 hours"), ("", "Messages: latest 0, highest 23")]
    {
        let plot = site.ctl(&format!("history --hourly {flags}")).ok();
        assert!(plot.contains(words), "{plot}");
        assert!(
            plot.lines().count() < 24 && plot.lines().all(|line| line.chars().count() <= 80),
            "{plot}"
        );
    }
}

#[test]
fn a_disk_that_fills_gets_a_date_once_there_is_enough_to_tell() {
    let site = Site::spawn("");
    let status = site.json("status");
    let [free, reserve] =
        ["disk_free_bytes", "disk_reserve_bytes"].map(|key| status[key].as_u64().unwrap());
    let room = free - reserve;
    invent_hours(&site, 48, room);
    assert_eq!(
        (diagnosis(&site, "forecast"), &site.json("history")["forecast"]),
        ("ok".into(), &Value::Null)
    );

    invent_hours(&site, 100, room / 5);
    assert_eq!(diagnosis(&site, "forecast"), "warning");
    assert_eq!(site.json("history")["forecast"]["bytes_per_day"], room / 5 / 24 * 24);
    for command in ["status", "history"] {
        site.ctl(command).says("a day, the disk will be full in ");
    }
    invent_hours(&site, 100, room / 100);
    assert_eq!(diagnosis(&site, "forecast"), "ok");
    invent_hours(&site, 100, 0);
    site.ctl("doctor").says("the disk is not filling up");
}
