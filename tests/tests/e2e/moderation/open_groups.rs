use conclave_proto::v1::*;
use conclave_tests::client::{Client, Kind, Shown};
use conclave_tests::mls::MlsUser;
use conclave_tests::{TIMEOUT, TestServer};
use futures_util::future::join_all;

use super::{join_open_group, open_group, request_to_join, set_policy};
use crate::events::{Audience, cancelled, update};

#[tokio::test]
async fn strangers_join_at_once_with_no_admin_online_and_released_clients_keep_reading() {
    let server = TestServer::in_process("");
    let mut admin = MlsUser::register(&server, "admin").await;
    let room = admin.create_room("room").await;
    let mut members = Vec::new();
    for (name, kind) in [("terminal", Kind::Terminal010), ("gui", Kind::Gui)] {
        let mut member = Client::register(&server, name, kind).await;
        admin.invite(room, &member).await;
        member.accept(room).await.unwrap();
        member.catch_up().await;
        members.push(member);
    }
    set_policy(&admin, room, "open").await.is(200);

    let names = ["ann", "bob", "cy", "dee"];
    let mut strangers = join_all(names.map(|name| MlsUser::register(&server, name))).await;
    let attempts =
        join_all(strangers.iter_mut().map(|stranger| stranger.join_open_group(room))).await;
    assert!(attempts.iter().sum::<usize>() > names.len(), "nobody lost a race");

    for stranger in &mut strangers {
        stranger.read(room).await;
        let name = stranger.name.clone();
        stranger.say(room, &name).await;
    }
    for member in &mut members {
        // The GUI drops events while it fetches, and is told again a second later.
        let read = async {
            while member.screen.len() < names.len() {
                member.listen().await;
            }
        };
        tokio::time::timeout(TIMEOUT, read).await.unwrap();
        assert_eq!(member.screen, names.map(|name| Shown::Chat { room, text: name.into() }));
    }
    members[0].say(room, "welcome").await.unwrap();
    assert_eq!(admin.read(room).await, ["ann", "bob", "cy", "dee", "welcome"]);
    for stranger in &mut strangers {
        assert_eq!(stranger.read(room).await.last().unwrap(), "welcome");
    }
    for person in strangers.iter().chain(members.iter().map(|member| &**member)) {
        assert_eq!(person.epoch_authenticator(room), admin.epoch_authenticator(room));
    }
}

#[tokio::test]
async fn a_join_needs_its_group_info_and_the_newest_commit_and_is_told_as_a_commit() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = open_group(&ann, "g").await;
    ann.invite(group, &bob).await;
    let offer: GetGroupInfoResponse = bob.read(group, "group-info").await.ok();
    assert_eq!((offer.group_info, offer.last_commit_seq), ("info bob".into(), 2));

    let mut audience = Audience::of([&ann, &bob]).await;
    for (query, commit, info, status) in [
        ("", "join", "joined", 400),
        ("?if_last_commit=2", "join", "", 400),
        ("?if_last_commit=2", "", "joined", 400),
        ("?if_last_commit=1", "join", "joined", 409),
        ("?if_last_commit=2", "join", "joined", 200),
    ] {
        bob.read(group, "messages").await.is(401);
        let (commit_message, group_info) = (commit.into(), info.into());
        let request = ExternalJoinRequest { commit_message, group_info, ..Default::default() };
        bob.act(group, &format!("external-join{query}"), request).await.is(status);
    }
    audience.heard([&[update(group, "commit")], &[cancelled(group)]]).await;
    assert_eq!(ann.roster(group).await, ["ann admin", "bob member"]);
    assert_eq!(ann.group_info(group).await, "joined");
    assert_eq!(bob.invites().await, []);
}

#[tokio::test]
async fn only_the_owner_opens_a_group_and_bans_pauses_and_mutes_hold() {
    let server = TestServer::in_process("");
    let [ann, bob, cy] = server.users(["ann", "bob", "cy"]).await;
    let group = ann.group_with("g", &[&bob]).await;
    ann.act_on(group, "owner", ann.id).await.is(200);
    ann.act_on(group, "promote", bob.id).await.is(200);
    set_policy(&bob, group, "open").await.refused(403, "owner");
    join_open_group(&cy, group).await.is(401);
    set_policy(&ann, group, "open").await.is(200);
    request_to_join(&cy, "g").await.is(404);

    ann.act(group, "pause", ()).await.is(200);
    join_open_group(&cy, group).await.refused(403, "paused");
    ann.act(group, "resume", ()).await.is(200);
    join_open_group(&cy, group).await.is(200);
    for (action, status) in [("mute", 403), ("unmute", 200)] {
        ann.act_on(group, action, cy.id).await.is(200);
        cy.act(group, "leave", ()).await.is(200);
        join_open_group(&cy, group).await.is(200);
        cy.try_send(group, "back").await.is(status);
    }

    ann.act_on(group, "ban", cy.id).await.is(200);
    cy.read(group, "group-info").await.refused(403, "banned");
    join_open_group(&cy, group).await.refused(403, "banned");
    ann.act_on(group, "unban", cy.id).await.is(200);
    set_policy(&bob, group, "invite").await.is(200);
    cy.read(group, "group-info").await.is(401);
}

#[tokio::test]
async fn joins_are_limited_per_user() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let group = open_group(&ann, "g").await;
    for _ in 0..30 {
        join_open_group(&bob, group).await.is(200);
        bob.act(group, "leave", ()).await.is(200);
    }
    join_open_group(&bob, group).await.refused(429, "joins of open groups");
    server.advance(3600);
    join_open_group(&bob, group).await.is(200);
}

#[tokio::test]
async fn the_directory_lists_open_groups_only_page_by_page() {
    let server = TestServer::in_process("");
    let [ann, bob] = server.users(["ann", "bob"]).await;
    let first = open_group(&ann, "first").await;
    set_policy(&ann, ann.create_group("knock").await, "request").await.is(200);
    ann.act(open_group(&ann, "deleted").await, "delete", ()).await.is(200);
    let last = open_group(&ann, "last").await;
    join_open_group(&bob, last).await.is(200);

    let page = async |query: &str| {
        bob.get(&format!("directory{query}")).await.ok::<DirectoryResponse>().groups
    };
    let entry = |group_id, name: &str, member_count| DirectoryEntry {
        group_id,
        group_name: name.into(),
        alias: String::new(),
        member_count,
    };
    assert_eq!(page("").await, [entry(first, "first", 1), entry(last, "last", 2)]);
    assert_eq!(page("?limit=1").await, [entry(first, "first", 1)]);
    assert_eq!(page(&format!("?after={first}")).await, [entry(last, "last", 2)]);
    bob.get("directory?limit=-1").await.is(400);
}
