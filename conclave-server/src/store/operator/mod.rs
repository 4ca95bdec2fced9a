//! What only the operator does and sees.

mod approval;
pub(crate) mod audit;
mod cut_off;
mod export;
mod find;
mod history;
mod inspect;
mod last_active;
mod look_alikes;
mod mentions;
mod pushes;
mod registration;
mod usage;

pub(crate) use cut_off::{CutOffUser, GroupToMend};
pub(crate) use inspect::{Filter, UserFilter};
pub(crate) use mentions::DELETED;
pub(crate) use registration::stored_mode_override;
