//! Not stopping in the middle of an invite.
//!
//! A released client applies its commit between `invite` and `escrow-invite`. If the server is gone
//! by the second, the inviter is cut off.

use std::collections::HashMap;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use super::{Client, Workarounds};
use crate::limits::ESCROW_WAIT;
use crate::model::{Result, TransientError, UserId};

/// A client that hasn't escrowed its invite by then has given it up.
const INVITE_TIME: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct OpenInvites(watch::Sender<State>);

#[derive(Default)]
struct State {
    is_stopping: bool,
    /// A client invites one person at a time.
    begun_at: HashMap<UserId, Instant>,
}

impl Workarounds {
    /// Runs the first step of an invite, unless the server is about to stop.
    pub(crate) async fn begin_invite<T>(
        &self,
        inviter: UserId,
        client: Client,
        claim: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        if !self.applies_to(client) {
            return claim.await;
        }
        let now = self.store.clock().instant();
        let is_accepted = self.open_invites.0.send_if_modified(|state| {
            if !state.is_stopping {
                state.begun_at.retain(|_, at| now - *at < INVITE_TIME);
                state.begun_at.insert(inviter, now);
            }
            !state.is_stopping
        });
        if !is_accepted {
            return Err(TransientError::ShuttingDown.into());
        }
        claim.await.inspect_err(|_| self.end_invite(inviter))
    }

    pub(crate) fn end_invite(&self, inviter: UserId) {
        self.open_invites.0.send_if_modified(|state| state.begun_at.remove(&inviter).is_some());
    }

    /// Refuses new invites, and waits a little for those that have begun. Requests must still be
    /// served meanwhile.
    pub(crate) async fn finish_invites(&self) {
        let (clock, OpenInvites(state)) = (self.store.clock(), &self.open_invites);
        state.send_modify(|state| state.is_stopping = true);
        let (now, mut changes) = (clock.instant(), state.subscribe());
        let are_done = |state: &State| state.begun_at.values().all(|at| now - *at >= INVITE_TIME);
        clock.timeout(ESCROW_WAIT, async { changes.wait_for(are_done).await.is_ok() }).await;
    }
}
