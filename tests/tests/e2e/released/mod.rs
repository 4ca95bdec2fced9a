//! Everyday chat with models of the released clients, which the server has to keep in step.
//!
//! After every step, a scenario checks that all who are online share an epoch and have
//! read each line once, with no error.

mod backlog;
mod commits;
mod departures;
mod forks;
mod invites;
mod outages;
mod races;
mod remedies;
mod retention;
mod scenario;
mod sessions;
mod simulation;
mod upgrades;
mod without_workarounds;

use conclave_tests::client::Kind;
use scenario::{Scenario, Who};

/// The clients of Ann, Bob, Cy and Dee: first the terminal client's two releases, and then GUIs.
const CASTS: [[Kind; 4]; 2] =
    [[Kind::Terminal011, Kind::Terminal011, Kind::Terminal010, Kind::Terminal010], [Kind::Gui; 4]];

/// Plays a scene with each cast. It begins in a room of Ann's that `guests` have joined, and ends
/// with everyone speaking twice.
async fn scene(settings: &str, guests: &[Who], script: impl AsyncFn(&mut Scenario)) {
    for cast in CASTS {
        let mut scenario = Scenario::new(settings, &cast).await;
        scenario.create_room_with(guests).await;
        script(&mut scenario).await;
        scenario.everyone_speaks().await;
    }
}
