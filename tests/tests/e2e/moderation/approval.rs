use conclave_proto::v1::{InviteToGroupRequest, RegisterResponse};
use conclave_tests::{PASSWORD, Site};
use serde_json::{Value, json};

use crate::WEEK;

async fn apply(site: &Site, name: &str) -> i64 {
    let reply = site.try_register(name, "").await;
    reply.is(201);
    reply.decode::<RegisterResponse>().user_id
}

fn finding(site: &Site, check: &str) -> Value {
    let findings = site.json("doctor");
    findings.as_array().unwrap().iter().find(|finding| finding["check"] == check).unwrap().clone()
}

#[tokio::test]
async fn a_waiting_account_holds_its_name_and_is_invisible_until_it_is_approved() {
    let site = Site::embed("");
    let ann = site.user("ann").await;
    let group = ann.create_group("g").await;
    site.ctl("registration approval").says("approval");
    let id = apply(&site, "bob").await;

    site.try_register("bob", "").await.is(409);
    site.try_log_in("bob", PASSWORD).await.refused(403, "awaits the operator");
    site.try_log_in("bob", "a wrong guess").await.is(401);
    for path in ["users/bob".into(), format!("users/by-id/{id}"), format!("key-packages/{id}")] {
        ann.get(&path).await.refused(404, "user not found");
    }
    ann.act(group, "invite", InviteToGroupRequest { user_ids: vec![id] }).await.is(404);
    ann.try_invite(group, &site.as_user(id, "bob", "")).await.is(404);

    assert_eq!(site.json("status")["pending_users"], 1);
    site.ctl("status").says("1 account awaits approval");
    site.ctl("alert").says("1 account awaits approval");
    assert_eq!(site.column("user list --pending", "username"), ["bob"]);
    site.ctl("user show bob").says("pending");
    site.ctl("user approve bob").says("Approved bob.");
    ann.invite(group, &site.log_in("bob").await).await;
    assert_eq!(site.json("status")["pending_users"], 0);
    assert_eq!(site.column("audit --limit 1", "action"), ["user approve"]);
}

#[tokio::test]
async fn a_good_token_skips_the_queue_and_a_wrong_one_is_refused() {
    let site = Site::embed("");
    site.json("registration approval");
    let created = site.json("token create --uses 1");
    assert_eq!(created["warning"], Value::Null);
    let token = created["token"].as_str().unwrap();
    site.try_register("ann", "mistyped").await.refused(403, "registration token");
    site.try_register("ann", token).await.is(201);
    site.log_in("ann").await;
    site.try_register("bob", token).await.is(403);
}

#[tokio::test]
async fn a_wave_is_rejected_in_one_command_or_not_at_all() {
    let site = Site::embed("");
    site.user("ann").await;
    site.json("registration approval");
    let ids = [apply(&site, "spam1").await, apply(&site, "spam2").await];
    site.ctl("user reject spam1").exits(2, "--yes");
    site.ctl("user reject spam1 ann --yes").exits(1, "ann is not waiting");
    site.ctl("user approve spam1 nobody").exits(1, "there is no user");
    assert_eq!(site.column("user list --pending", "id"), ids);

    assert_eq!(site.column(&format!("user reject spam1 spam2 id:{}", ids[0]), "id"), ids);
    assert_eq!(site.column("audit --search reject", "target"), ["spam2 (id 3)", "spam1 (id 2)"]);
    site.ctl("user list --pending").says("No accounts are waiting.");
    assert!(apply(&site, "spam1").await > ids[1], "the name is free, and the id is not");
}

#[tokio::test]
async fn the_queue_is_bounded_and_expires_as_invites_do() {
    let site = Site::embed("");
    site.json("registration approval");
    apply(&site, "early").await;
    let fill = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 999)
                INSERT INTO users (username, alias, password_hash, created_at, pending)
                SELECT 'spam' || i, '', '', unixepoch(), 1 FROM n";
    site.sql().execute(fill, []).unwrap();
    site.try_register("late", "").await.refused(403, "too many accounts await approval");
    site.try_register("friend", site.json("token create")["token"].as_str().unwrap()).await.is(201);

    site.advance(WEEK + 5);
    site.try_log_in("early", PASSWORD).await.is(401);
    site.ctl("user approve early").exits(1, "there is no user");
    assert_eq!(site.column("user list", "username"), ["friend"]);
    apply(&site, "early").await;
    assert_eq!(site.json("cleanup --dry-run")["pending_users"], 999);
    assert_eq!(site.json("cleanup --now")["pending_users"], 999);
    assert_eq!(site.column("user list --pending", "username"), ["early"]);
}

#[tokio::test]
async fn names_that_differ_only_in_case_are_pointed_out() {
    let site = Site::embed("");
    let ann = site.user("ann").await;
    site.json("registration approval");
    apply(&site, "Ann").await;
    assert_eq!(site.column("user list --pending", "look_alikes"), [json!(["ann"])]);
    assert_eq!(finding(&site, "names")["level"], "ok");

    site.json("user approve Ann");
    site.ctl("user show ann").says("Looks like");
    assert!(finding(&site, "names")["detail"].as_str().unwrap().contains("ann and Ann"));
    site.json("user suspend Ann");
    assert_eq!(finding(&site, "names")["level"], "ok");
    for name in ["news", "News"] {
        ann.create_group(name).await;
    }
    assert!(finding(&site, "names")["detail"].as_str().unwrap().contains("news and News"));
}
