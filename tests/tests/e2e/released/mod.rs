//! Everyday chat with models of the released clients, which the server has to keep in step.
//!
//! After every step of a scene, the stage checks that all who are online share an epoch and have
//! read each line once, with no error.

mod backlog;
mod commits;
mod departures;
mod faults;
mod invites;
mod races;
mod remedies;
mod retention;
mod simulation;
mod stage;
mod upgrades;

use conclave_tests::client::Kind;
use stage::{Stage, Who};

/// Plays a scene with terminal clients and then with GUIs. It begins in a room of Ann's that
/// `guests` have joined, with Ann to Dee registered, and ends with everyone speaking twice.
async fn scene(settings: &str, guests: &[Who], script: impl AsyncFn(&mut Stage)) {
    for kind in Kind::RELEASED {
        let mut stage = Stage::new(settings, &[kind; 4]).await;
        stage.gather(guests).await;
        script(&mut stage).await;
        stage.everyone_speaks().await;
    }
}
