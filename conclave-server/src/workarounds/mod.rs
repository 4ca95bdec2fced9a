//! Keeping the clients 0.1.0 and 0.1.1 in step.
//!
//! They don't fetch when told of a commit, never ask for a second page, throw away the first page
//! after joining, and move their cursor past unread entries when they send. Nothing here tells a
//! client anything untrue, so a correct one that is taken for them keeps working.
//!
//! When they are mended, delete this folder and `store/chat/positions.rs`, and then whatever no
//! longer compiles.

mod frames;
mod paging;
mod positions;
mod reminders;

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header;
use axum::http::request::Parts;

pub(crate) use frames::frame;
pub(crate) use paging::{EntryChoice, PagePlanner};
pub(crate) use reminders::Unread;

use crate::events::{Hub, Listener};
use crate::model::{Blob, GroupId, Result, Seq, Session};
use crate::store::{PositionKey, Store};
use positions::Positions;
use reminders::Reminders;

/// What a request's headers say of its client.
#[derive(Clone, Copy)]
pub(crate) struct Client {
    /// No released client sends a `User-Agent`.
    is_nameless: bool,
    asks_for_events: bool,
}

impl<S: Sync> FromRequestParts<S> for Client {
    type Rejection = Infallible;

    async fn from_request_parts(
        Parts { headers, .. }: &mut Parts,
        _: &S,
    ) -> Result<Self, Infallible> {
        Ok(Self {
            is_nameless: !headers.contains_key(header::USER_AGENT),
            asks_for_events: headers
                .get(header::ACCEPT)
                .is_some_and(|accept| accept == "text/event-stream"),
        })
    }
}

impl Client {
    pub(crate) fn listener(self) -> Listener {
        if self.is_nameless && self.asks_for_events { Listener::Released } else { Listener::Other }
    }
}

pub(crate) struct Workarounds {
    store: Arc<Store>,
    events: Arc<Hub>,
    positions: Positions,
    reminders: Reminders,
}

impl Workarounds {
    pub(crate) fn new(store: Arc<Store>, events: Arc<Hub>) -> Self {
        Self { store, events, positions: Positions::default(), reminders: Reminders::default() }
    }

    /// Sends reminders and saves read positions, for ever.
    pub(crate) async fn run(&self) {
        tokio::join!(self.keep_reminding(), self.keep_saving());
    }

    /// Sends a message. The number of a session's first one in a group is stored with it, so that
    /// no crash can hide that the session's cursor may have jumped.
    pub(crate) async fn send(
        &self,
        session: Session,
        client: Client,
        group: GroupId,
        body: Blob,
    ) -> Result<Seq> {
        let reader = PositionKey { session: session.token, group };
        let may_be_first = self.applies_to(client) && !self.positions.has_sent(reader);
        let send = self.store.write_as(session, move |tx, user| {
            let seq = tx.send_message(user, group, &body)?;
            Ok((seq, may_be_first.then(|| tx.note_send(reader, seq)).transpose()?))
        });
        let (seq, stored) = send.await?;
        if let Some(stored) = stored {
            self.positions.update(reader, stored, |_| {});
        }
        Ok(seq)
    }

    fn applies_to(&self, client: Client) -> bool {
        client.is_nameless && self.store.config().client_workarounds
    }
}
