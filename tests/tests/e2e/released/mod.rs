//! Everyday chat with models of the released clients, which the server has to keep in step.
//!
//! After every step, a scenario checks that all who are online share an epoch and have
//! read each line once, with no error.

mod backlog;
mod commits;
mod departures;
mod invites;
mod races;
mod remedies;
mod retention;
mod scenario;
mod simulation;
mod upgrades;
mod without_workarounds;

use conclave_tests::client::Kind;
use scenario::{Scenario, Who};

/// Plays a scene with terminal clients and then with GUIs. It begins in a room of Ann's that
/// `guests` have joined, with Ann to Dee registered, and ends with everyone speaking twice.
async fn scene(settings: &str, guests: &[Who], script: impl AsyncFn(&mut Scenario)) {
    for kind in Kind::RELEASED {
        let mut scenario = Scenario::new(settings, &[kind; 4]).await;
        scenario.create_room_with(guests).await;
        script(&mut scenario).await;
        scenario.everyone_speaks().await;
    }
}
