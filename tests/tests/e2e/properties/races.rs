//! The model's invariants, under requests that arrive together.

use std::collections::BTreeSet;

use conclave_proto::v1::*;
use conclave_tests::{TestServer, User, wait_for};
use futures_util::future::join_all;
use tokio::join;

use crate::events::{Audience, new_message};

const ROUNDS: usize = 15;

#[tokio::test]
async fn a_regular_key_package_goes_to_one_caller() {
    let server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    ann.upload(&["1", "2", "3", "4", "5"]).await;
    let replies = join_all((0..30).map(|_| bob.claim(&ann))).await;
    let mut claimed: Vec<_> =
        replies.iter().filter(|reply| reply.status == 200).map(|reply| &reply.body).collect();
    claimed.sort();
    assert!(claimed.len() == 5 && claimed.is_sorted_by(|a, b| a < b));
}

#[tokio::test]
async fn concurrent_sends_get_every_number_once_and_their_events_in_order() {
    let server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    let mut audience = Audience::of([&bob]).await;
    let numbers: BTreeSet<_> =
        join_all((0..200).map(|_| ann.send(group, "m"))).await.into_iter().collect();
    assert_eq!(numbers, (2..202).collect());
    audience
        .heard([&numbers.iter().map(|seq| new_message(group, *seq, &ann)).collect::<Vec<_>>()])
        .await;
}

#[tokio::test]
async fn admins_who_act_against_each_other_at_once_leave_an_admin() {
    let server = TestServer::spawn("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    for round in 0..ROUNDS {
        let group = ann.group_with(&format!("g{round}"), &[&bob, &cy]).await;
        ann.act_on(group, "promote", bob.id).await.is(200);
        let action = ["demote", "remove", "leave"][round % 3];
        let act = async |user: &User, other| match action {
            "leave" => user.act(group, action, ()).await.status,
            _ => user.act_on(group, action, other).await.status,
        };
        let (first, second) = join!(act(&ann, bob.id), act(&bob, ann.id));
        assert_eq!(
            (first.min(second), first.max(second)),
            (200, if action == "leave" { 200 } else { 401 })
        );
        assert_eq!(
            cy.roster(group).await.iter().filter(|member| member.ends_with("admin")).count(),
            1
        );
    }
}

#[tokio::test]
async fn of_accept_decline_and_cancel_exactly_one_wins() {
    let server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    for round in 0..ROUNDS {
        let group = ann.create_group(&format!("g{round}")).await;
        let invite = ann.invite(group, &bob).await;
        let (declined, accepted, cancelled) = join!(
            bob.answer(invite, "decline"),
            bob.answer(invite, "accept"),
            ann.act_on(group, "cancel-invite", bob.id)
        );
        assert_eq!(
            [&accepted, &declined, &cancelled].iter().filter(|reply| reply.status == 200).count(),
            1
        );
        assert_eq!(ann.roster(group).await.len(), 1 + usize::from(accepted.status == 200));
    }
}

#[tokio::test]
async fn a_removed_member_sends_and_reads_nothing_past_their_removal() {
    let server = TestServer::spawn("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    for round in 0..ROUNDS {
        let group = ann.group_with(&format!("g{round}"), &[&bob]).await;
        let removal = RemoveMemberRequest {
            user_id: bob.id,
            commit_message: "removal".into(),
            ..Default::default()
        };
        let chatter = || {
            join_all(
                (0..4)
                    .map(async |_| join!(bob.try_send(group, "m"), bob.read(group, "messages")).1),
            )
        };
        let (before, removed, after) =
            join!(chatter(), ann.act(group, "remove", removal), chatter());
        removed.is(200);
        assert_eq!(ann.log(group).await.last().unwrap(), "removal");
        assert!(
            before
                .iter()
                .chain(&after)
                .all(|page| !String::from_utf8_lossy(&page.body).contains("removal"))
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn cleanups_beside_sends_and_fetches_drop_nothing_unread() {
    const LAST: u64 = 200;
    let server = TestServer::spawn("message_retention = '0'");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob, &cy]).await;
    let readers = [(bob, 50), (cy, 3)].map(|(reader, limit)| {
        tokio::spawn(async move {
            let mut seen = 0;
            while seen < LAST {
                for message in reader.page(group, &format!("after={seen}&limit={limit}")).await {
                    seen += 1;
                    assert_eq!(message.sequence_num, seen);
                }
            }
        })
    });
    let sender = tokio::spawn(async move { while ann.send(group, "m").await < LAST {} });
    wait_for("the readers", || {
        server.json("cleanup --now");
        readers.iter().all(|reader| reader.is_finished()).then_some(())
    });
    assert!(join_all(readers.into_iter().chain([sender])).await.iter().all(Result::is_ok));
    server.json("cleanup --now");
    assert_eq!(server.json("status")["messages"], 0);
}
