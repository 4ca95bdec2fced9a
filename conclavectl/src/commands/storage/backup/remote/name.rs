//! What a pushed backup is called, such as `conclave-20270131T030000Z-5f0c9a1e.db.age`.

use std::fmt;

use conclave_server::toolkit::Timestamp;

/// Ordered by time.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BackupName {
    pub(crate) taken_at: Timestamp,
    /// The database's id, so that servers that share a folder never delete each other's backups.
    pub(crate) database: String,
    pub(crate) encrypted: bool,
}

impl BackupName {
    /// `None` for any name that a push would not have written.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (stamp, rest) = text.strip_prefix("conclave-")?.split_once('-')?;
        let (database, ending) = rest.split_once('.')?;
        let name = Self {
            taken_at: Timestamp::from_file_name(stamp)?,
            database: database.to_owned(),
            encrypted: ending == "db.age",
        };
        (hex::decode(database).is_ok() && name.to_string() == text).then_some(name)
    }
}

impl fmt::Display for BackupName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stamp = self.taken_at.for_file_name();
        let ending = if self.encrypted { "db.age" } else { "db" };
        write!(f, "conclave-{stamp}-{}.{ending}", self.database)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_names_are_recognised() {
        let name = BackupName {
            taken_at: 1_801_364_400.into(),
            database: "5f0c9a1e".into(),
            encrypted: true,
        };
        assert_eq!(BackupName::parse("conclave-20270131T030000Z-5f0c9a1e.db.age"), Some(name));
        for other in [
            "conclave-20270131T030000Z-5f0c9a1e.db.age.keep",
            "conclave-20270131T030000Z-manual.db",
            "conclave-20270231T030000Z-5f0c9a1e.db",
            "conclave-20270131T030000Zx-5f0c9a1e.db",
            "conclave-202é0131T030000Z-5f0c9a1e.db",
            "old-conclave-20270131T030000Z-5f0c9a1e.db",
        ] {
            assert_eq!(BackupName::parse(other), None, "{other}");
        }
    }
}
