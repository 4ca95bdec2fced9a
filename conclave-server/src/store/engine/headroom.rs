//! What the writer knows of the room for uploads, without asking the disk for each one.

use super::View;
use crate::model::Result;
use crate::store::file::{self, DiskSpace};

/// Other programs fill the disk too, so a measurement is good for this long at most.
const MEASUREMENT_MILLIS: i64 = 100;
/// What one upload may cost beyond its own bytes, in pages that it splits or dirties.
const OVERHEAD_BYTES: u64 = 64 << 10;

/// How much of `disk_reserve` an upload must leave free.
#[derive(Clone, Copy)]
pub(in crate::store) enum Reserve {
    Whole,
    Half,
}

/// The last look at the disk and the quotas.
pub(super) struct Measurement {
    /// When it was taken, in units of [`MEASUREMENT_MILLIS`].
    period: i64,
    /// Its free space is lowered by each upload since, generously.
    disk: Option<DiskSpace>,
    has_own_quotas: bool,
}

pub(in crate::store) struct Headroom {
    pub(in crate::store) disk_is_full: bool,
    /// If not, no user's row needs to be read.
    pub(in crate::store) any_quota: bool,
}

impl View<'_> {
    /// The room before an upload of `bytes`.
    pub(in crate::store) fn headroom_for(
        &self,
        bytes: u64,
        keep_free: Reserve,
    ) -> Result<Headroom> {
        let floor = |disk: DiskSpace| match keep_free {
            Reserve::Whole => file::reserve(self.config, disk.total),
            Reserve::Half => file::reserve(self.config, disk.total) / 2,
        };
        let is_full = |last: &Measurement| last.disk.is_some_and(|disk| disk.free < floor(disk));
        let (period, mut last) =
            (self.now.millis() / MEASUREMENT_MILLIS, self.shared.last_measurement.lock());
        // An estimate may let an upload in, but only a measurement may refuse one.
        let mut current = match last.take().filter(|last| last.period == period && !is_full(last)) {
            Some(estimate) => estimate,
            None => Measurement {
                period,
                disk: DiskSpace::measure(self.connection()?, &self.shared.path, self.config)?,
                has_own_quotas: self.exists("SELECT 1 FROM usage WHERE quota >= 0", [])?,
            },
        };
        let any_quota = current.has_own_quotas || self.config.user_quota.is_some();
        let headroom = Headroom { disk_is_full: is_full(&current), any_quota };
        if let Some(disk) = &mut current.disk {
            // It is written twice: to the WAL, and then to the file.
            disk.free = disk.free.saturating_sub(2 * bytes + OVERHEAD_BYTES);
        }
        *last = Some(current);
        Ok(headroom)
    }

    /// Makes a new quota count from the very next upload.
    pub(in crate::store) fn forget_headroom(&self) {
        *self.shared.last_measurement.lock() = None;
    }
}
