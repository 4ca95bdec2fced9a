//! With the workarounds off, the models go wrong as the real clients do. Were they kinder, the
//! scenes would prove nothing.

use conclave_tests::TestServer;
use conclave_tests::client::{Client, Kind, Shown};

use super::scenario::Step::{Rotate, Say};
use super::scenario::Who::{Ann, Bob};
use super::scene;

const NO_WORKAROUNDS: &str = "client_workarounds = false";

struct Room {
    server: TestServer,
    id: i64,
    ann: Client,
    bob: Client,
}

/// Ann's room, in which Bob has read her "hello".
async fn room_of_two(kind: Kind) -> Room {
    let server = TestServer::spawn(NO_WORKAROUNDS);
    let mut ann = Client::register(&server, "ann", kind).await;
    let mut bob = Client::register(&server, "bob", kind).await;
    let id = ann.create_room("room").await;
    ann.invite(id, &bob).await.unwrap();
    bob.accept(id).await.unwrap();
    bob.catch_up().await;
    ann.catch_up().await;
    ann.say(id, "hello").await.unwrap();
    assert_eq!(news(&mut bob).await, ["hello"]);
    Room { server, id, ann, bob }
}

/// What the client shows once it has handled its events.
async fn news(client: &mut Client) -> Vec<String> {
    while client.react().await {}
    let describe = |shown| match shown {
        Shown::Chat { text, .. } => text,
        Shown::Undecryptable { .. } => "error".to_owned(),
        other => format!("{other:?}"),
    };
    client.screen.drain(..).map(describe).collect()
}

#[tokio::test]
async fn a_member_who_greets_a_newcomer_first_is_locked_out() {
    for kind in [Kind::Terminal010, Kind::Gui, Kind::Correct, Kind::Lookalike] {
        let Room { server, id, mut ann, mut bob } = room_of_two(kind).await;
        let mut cy = Client::register(&server, "cy", kind).await;
        ann.invite(id, &cy).await.unwrap();
        cy.accept(id).await.unwrap();
        for client in [&mut ann, &mut bob, &mut cy] {
            news(client).await;
        }
        bob.say(id, "welcome").await.unwrap();
        ann.say(id, "one").await.unwrap();
        ann.say(id, "two").await.unwrap();
        if kind.is_released() {
            assert_eq!(news(&mut bob).await, ["error", "error"]);
            // The GUI also shows the "hello" from before its time.
            let expected = ["error", "error", "one", "two"];
            assert_eq!(news(&mut cy).await, expected[usize::from(kind.is_terminal())..]);
            assert!(bob.epoch(id) < ann.epoch(id));
        } else {
            assert_eq!(news(&mut bob).await, ["one", "two"]);
            assert_eq!(news(&mut cy).await, ["welcome", "one", "two"]);
        }
    }
}

#[tokio::test]
async fn of_two_who_send_at_once_the_second_never_sees_the_first() {
    for kind in Kind::RELEASED {
        let Room { server: _server, id, mut ann, mut bob } = room_of_two(kind).await;
        ann.say(id, "first").await.unwrap();
        bob.say(id, "second").await.unwrap();
        assert_eq!(news(&mut ann).await, ["second"]);
        ann.say(id, "third").await.unwrap();
        assert_eq!(news(&mut bob).await, ["third"]);
    }
}

#[tokio::test]
async fn someone_who_comes_back_gets_a_page_on_starting_and_one_with_the_stream() {
    for kind in Kind::RELEASED {
        let Room { server: _server, id, mut ann, mut bob } = room_of_two(kind).await;
        bob.quit();
        for _ in 0..210 {
            ann.say(id, "unread").await.unwrap();
        }
        bob.start().await;
        assert_eq!(news(&mut bob).await, ["unread"; 200]);
    }
}

#[tokio::test]
async fn a_joining_terminal_throws_a_page_away_and_a_gui_shows_history_as_errors() {
    for (kind, expected) in [(Kind::Terminal010, &["error"][..]), (Kind::Gui, &["error", "after"])]
    {
        let Room { server, id, mut ann, .. } = room_of_two(kind).await;
        let mut cy = Client::register(&server, "cy", kind).await;
        ann.invite(id, &cy).await.unwrap();
        ann.rotate(id).await.unwrap();
        cy.accept(id).await.unwrap();
        let mut shown = news(&mut cy).await;
        ann.say(id, "after").await.unwrap();
        shown.extend(news(&mut cy).await);
        assert_eq!(shown, expected);
        assert_eq!(cy.epoch(id) == ann.epoch(id), kind == Kind::Gui);
    }
}

#[tokio::test]
async fn the_gui_drops_news_that_comes_during_a_fetch() {
    for (kind, expected) in [(Kind::Terminal010, &["one", "two"][..]), (Kind::Gui, &["one"])] {
        let Room { server: _server, id, mut ann, mut bob } = room_of_two(kind).await;
        // On a machine that stalls, the fetch may be over before the second line.
        let mut shown = Vec::new();
        for _ in 0..20 {
            ann.say(id, "one").await.unwrap();
            bob.react().await;
            ann.say(id, "two").await.unwrap();
            shown = news(&mut bob).await;
            if shown == expected {
                break;
            }
        }
        assert_eq!(shown, expected);
    }
}

#[tokio::test]
async fn the_terminal_throws_away_chat_that_comes_with_a_reset() {
    let Room { server: _server, id, mut ann, mut bob } = room_of_two(Kind::Terminal010).await;
    ann.reset().await.unwrap();
    ann.say(id, "lost").await.unwrap();
    assert_eq!(news(&mut bob).await, [""; 0]);
    assert_eq!(bob.epoch_authenticator(id), ann.epoch_authenticator(id));
}

#[tokio::test]
async fn an_event_of_ours_prints_an_error_in_the_terminal() {
    for kind in Kind::RELEASED {
        let Room { server: _server, id, mut ann, .. } = room_of_two(kind).await;
        let seq = ann.say(id, "oops").await.unwrap();
        ann.act(id, &format!("messages/{seq}/delete"), ()).await.is(200);
        assert_eq!(news(&mut ann).await, ["UnknownEvent"][..usize::from(kind.is_terminal())]);
    }
}

#[tokio::test]
async fn release_0_1_1_logs_out_when_it_is_refused_an_admins_command() {
    for kind in Kind::RELEASED {
        let Room { server: _server, id, mut bob, .. } = room_of_two(kind).await;
        let request = conclave_proto::v1::UserRequest { user_id: bob.id };
        bob.request(id, "promote", request).await.unwrap_err();
        assert_eq!(news(&mut bob).await, ["LoggedOut"][..usize::from(kind != Kind::Terminal010)]);
    }
}

#[tokio::test]
async fn with_an_expiry_the_terminal_never_reopens_its_stream() {
    for kind in Kind::RELEASED {
        let Room { server: _server, id, ann, mut bob } = room_of_two(kind).await;
        ann.set_expiry(id, 3600).await.is(200);
        bob.catch_up().await;
        bob.lose_stream();
        bob.reopen_stream().await;
        assert_eq!(bob.is_listening(), kind == Kind::Gui);
    }
}

#[tokio::test]
#[should_panic = "Bob never read"]
async fn the_scenario_notices_a_lost_line() {
    scene(NO_WORKAROUNDS, &[Bob], async |scenario| scenario.race([Say(Ann), Say(Bob)]).await).await;
}

#[tokio::test]
#[should_panic = "Bob in room 0"]
async fn the_scenario_notices_a_member_who_is_left_behind() {
    scene(NO_WORKAROUNDS, &[Bob], async |scenario| scenario.play([Rotate(Ann)]).await).await;
}
