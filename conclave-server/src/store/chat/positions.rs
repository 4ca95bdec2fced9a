//! What the workarounds for released clients store.

use super::roster::Membership;
use crate::model::{GroupId, Result, Seq, TokenHash};
use crate::store::engine::{Tx, View, from_row};

/// One session in one group.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct PositionKey {
    pub(crate) session: TokenHash,
    pub(crate) group: GroupId,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ReadPosition {
    /// How far its completed fetches have gone.
    pub(crate) served: Option<Seq>,
    pub(crate) first_sent: Option<Seq>,
}

from_row!(ReadPosition { served, first_sent });

impl View<'_> {
    pub(crate) fn read_position(&self, reader: PositionKey) -> Result<ReadPosition> {
        let stored = self.first(
            "SELECT served_seq, first_sent_seq FROM read_positions WHERE token_hash = ?1 AND group_id = ?2",
            (reader.session, reader.group),
        )?;
        Ok(stored.unwrap_or_default())
    }
}

impl Tx<'_> {
    /// Returns the position as it then is.
    pub(crate) fn note_send(&mut self, reader: PositionKey, seq: Seq) -> Result<ReadPosition> {
        self.one(
            "INSERT INTO read_positions (token_hash, group_id, first_sent_seq) VALUES (?1, ?2, ?3)
             ON CONFLICT DO UPDATE SET first_sent_seq = coalesce(first_sent_seq, ?3)
             RETURNING served_seq, first_sent_seq",
            (reader.session, reader.group, seq),
        )
    }

    /// Passes over a session or a group that has gone since.
    pub(crate) fn note_served(&mut self, positions: &[(PositionKey, Seq)]) -> Result<()> {
        for (reader, served) in positions {
            self.execute(
                "INSERT INTO read_positions (token_hash, group_id, served_seq)
                 SELECT token_hash, id, ?3 FROM sessions, groups WHERE token_hash = ?1 AND id = ?2
                 ON CONFLICT DO UPDATE SET served_seq = max(coalesce(served_seq, 0), ?3)",
                (reader.session, reader.group, served),
            )?;
        }
        Ok(())
    }

    /// `member` is as the fetch saw them, which tells it from a later membership.
    pub(crate) fn note_first_fetch(&mut self, group: GroupId, member: Membership) -> Result<()> {
        self.execute(
            "UPDATE members SET added_seq = NULL WHERE group_id = ?1 AND user_id = ?2 AND entry_seq = ?3",
            (group, member.user, member.entry),
        )
        .map(drop)
    }
}
