//! How far each session has been served in each group.

use std::time::Duration;

use super::Workarounds;
use super::reminders::Watch;
use crate::limits::READ_POSITIONS;
use crate::model::{Result, Seq};
use crate::store::{PositionKey, ReadPosition};
use crate::system::lru::Lru;

/// What a crash or an eviction loses of a position makes a later fetch repeat entries, never skip.
const SAVE_INTERVAL: Duration = Duration::from_secs(5);
const SAVED_PER_STEP: usize = 250;

#[derive(Default)]
pub(super) struct Positions(Lru<PositionKey, Position, READ_POSITIONS>);

#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    pub(super) read: ReadPosition,
    /// The `served` that the database has.
    saved: Option<Seq>,
    /// The entry point of the membership whose first fetch is over. The database has that too,
    /// unless its disk was full.
    pub(super) greeted_at: Option<Seq>,
    pub(super) stall: Option<Stall>,
    pub(super) watch: Watch,
}

/// A client that comes back with `cursor` would be served the same page for ever, as after a new
/// login by someone who has said a page of lines in a row.
#[derive(Clone, Copy)]
pub(super) struct Stall {
    pub(super) cursor: Seq,
    /// Its own last entry in that page. Commits after that are served again, in case it was lost.
    pub(super) resume_after: Seq,
}

impl From<ReadPosition> for Position {
    fn from(read: ReadPosition) -> Self {
        Self { read, saved: read.served, ..Self::default() }
    }
}

impl Positions {
    pub(super) fn get(&self, reader: PositionKey) -> Option<Position> {
        self.0.lock().get(&reader).copied()
    }

    pub(super) fn has_sent(&self, reader: PositionKey) -> bool {
        self.0.lock().get(&reader).is_some_and(|position| position.read.first_sent.is_some())
    }

    /// Changes a position, after adding to it what was `known` from elsewhere.
    pub(super) fn update<T>(
        &self,
        reader: PositionKey,
        known: ReadPosition,
        change: impl FnOnce(&mut Position) -> T,
    ) -> T {
        let mut positions = self.0.lock();
        let position = positions.get_or_insert_mut(reader, || known.into());
        position.read.first_sent = position.read.first_sent.or(known.first_sent);
        change(position)
    }

    /// `None` if the position is no longer in memory.
    pub(super) fn change<T>(
        &self,
        reader: PositionKey,
        change: impl FnOnce(&mut Position) -> T,
    ) -> Option<T> {
        self.0.lock().peek_mut(&reader).map(change)
    }

    fn unsaved(&self) -> Vec<(PositionKey, Seq)> {
        let positions = self.0.lock();
        let moved = positions.iter().filter(|(_, position)| position.read.served > position.saved);
        moved.filter_map(|(reader, position)| Some((*reader, position.read.served?))).collect()
    }
}

impl Workarounds {
    pub(crate) async fn save_positions(&self) -> Result<()> {
        for step in self.positions.unsaved().chunks(SAVED_PER_STEP) {
            let rows = step.to_vec();
            self.store.write(move |tx| tx.note_served(&rows)).await?;
            for &(reader, served) in step {
                self.positions.change(reader, |position| position.saved = Some(served));
            }
        }
        Ok(())
    }

    pub(super) async fn keep_saving(&self) {
        loop {
            self.store.clock().sleep(SAVE_INTERVAL).await;
            // The writer logs a failure, and the next round tries again.
            let _ = self.save_positions().await;
        }
    }
}
