//! The last measurement of the disk, from which the headroom for uploads is estimated.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use crate::store::file::DiskSpace;

pub(super) struct DiskEstimate {
    pub(super) database: PathBuf,
    pub(super) last: Mutex<Option<Measurement>>,
}

pub(super) struct Measurement {
    pub(super) period: i64,
    /// Its free space is lowered by each upload since, generously.
    pub(super) disk: Option<DiskSpace>,
    pub(super) has_own_quotas: bool,
}

impl DiskEstimate {
    pub(super) fn new(database: &Path) -> Self {
        Self { database: database.to_owned(), last: None.into() }
    }
}
