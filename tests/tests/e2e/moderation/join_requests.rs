use conclave_proto::v1::*;
use conclave_tests::{Reply, TestServer};

use super::{request_to_join, set_policy};
use crate::events::{Audience, Event, update};

fn applicants(reply: Reply) -> Vec<String> {
    let describe = |request: JoinRequest| format!("{} to {}", request.username, request.group_name);
    reply.ok::<ListJoinRequestsResponse>().requests.into_iter().map(describe).collect()
}

#[tokio::test]
async fn a_request_reaches_the_admins_and_an_invite_closes_it() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let (closed, unknown) = (request_to_join(&cy, "g").await, request_to_join(&cy, "h").await);
    closed.is(404);
    assert_eq!((closed.status, closed.body), (unknown.status, unknown.body));

    let mut audience = Audience::of([&ann, &bob, &cy]).await;
    set_policy(&ann, group, "anyone").await.is(400);
    set_policy(&ann, group, "request").await.is(200);
    audience.told(update(group, "group_settings"), [true, true, false]).await;
    assert_eq!(bob.group(group).await.join_policy, "request");
    request_to_join(&bob, "g").await.is(409);
    request_to_join(&cy, "g").await.is(201);
    request_to_join(&cy, "g").await.is(409);
    audience
        .told(
            Event::JoinRequested(JoinRequestedEvent { group_id: group, user_id: cy.id }),
            [true, false, false],
        )
        .await;
    assert_eq!(applicants(ann.read(group, "join-requests").await), ["cy to g"]);
    assert_eq!(applicants(cy.get("join-requests").await), ["cy to g"]);

    ann.invite(group, &cy).await;
    assert_eq!(applicants(ann.read(group, "join-requests").await), [""; 0]);
    request_to_join(&cy, "g").await.is(409);
}

#[tokio::test]
async fn a_request_ends_by_withdrawal_rejection_a_change_of_policy_or_age() {
    let server = TestServer::in_process("invite_ttl_seconds = 100");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.create_group("g").await;
    let withdraw = async || bob.post(&format!("join-requests/{group}/withdraw"), ()).await;
    for ending in ["withdrawal", "rejection", "policy", "age"] {
        set_policy(&ann, group, "request").await.is(200);
        request_to_join(&bob, "g").await.is(201);
        match ending {
            "withdrawal" => withdraw().await.is(200),
            "rejection" => ann.act_on(group, "reject-join-request", bob.id).await.is(200),
            "policy" => set_policy(&ann, group, "invite").await.is(200),
            _ => server.advance(100),
        }
        assert_eq!(applicants(bob.get("join-requests").await), [""; 0]);
        withdraw().await.is(404);
        ann.act_on(group, "reject-join-request", bob.id).await.is(404);
    }
    assert_eq!(server.json("cleanup --dry-run")["join_requests"], 1);
    assert_eq!(server.json("cleanup --now")["join_requests"], 1);
}

#[tokio::test]
async fn asking_over_and_over_is_rate_limited() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.create_group("g").await;
    set_policy(&ann, group, "request").await.is(200);
    for _ in 0..10 {
        request_to_join(&bob, "g").await.is(201);
        ann.act_on(group, "reject-join-request", bob.id).await.is(200);
    }
    request_to_join(&bob, "g").await.is(429);
    request_to_join(&cy, "g").await.is(201);
    server.advance(3600);
    request_to_join(&bob, "g").await.is(201);
}
