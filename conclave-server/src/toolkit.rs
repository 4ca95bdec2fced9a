//! What `conclavectl` shares with the server. None of it is a stable interface.

pub use crate::model::{NameOrId, RegistrationMode, SettingSource, TokenState, UnknownWord};
