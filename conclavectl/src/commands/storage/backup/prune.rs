//! `push --keep`: deleting a database's older backups, and saying truly what became of each.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;

use anyhow::{Context, Result};

use super::remote::{AccessDenied, BackupName, Deletion, Remote, Version};
use crate::output::human;

/// The lists hold URLs.
#[derive(Default, serde::Serialize)]
pub(super) struct Pruned {
    pub(super) deleted: Vec<String>,
    /// No longer listed, but still stored as an old version.
    pub(super) hidden: Vec<String>,
}

/// A failure here doesn't spoil the push, so it only adds to `warnings`.
pub(super) fn prune(
    remote: &Remote,
    new: &BackupName,
    keep: NonZeroUsize,
    warnings: &mut Vec<String>,
) -> Pruned {
    let mut pruner =
        Pruner { remote, new, keep, visible: BTreeSet::new(), removed: BTreeMap::new() };
    if let Err(error) = pruner.delete_files() {
        warnings.push(format!("the push is good, but old backups stay: {error:#}"));
    }
    let reason = pruner.delete_versions().err().map(|error| format!(" ({error:#})"));
    let urls = |wanted: Deletion| {
        let names = pruner.removed.iter().rev().filter(|(_, deletion)| **deletion == wanted);
        names.map(|(name, _)| remote.locate(name, 0).url).collect()
    };
    let pruned = Pruned { deleted: urls(Deletion::Gone), hidden: urls(Deletion::Hidden) };
    if !pruned.hidden.is_empty() {
        warnings.push(format!(
            "the bucket keeps versions, so {} only hidden, and still taking space{}; the next push tries again, or a lifecycle rule can expire old versions",
            human::count(pruned.hidden.len(), "older backup") + if pruned.hidden.len() == 1 { " is" } else { " are" },
            reason.unwrap_or_default()
        ));
    }
    pruned
}

struct Pruner<'a> {
    remote: &'a Remote,
    new: &'a BackupName,
    keep: NonZeroUsize,
    /// The backups that an ordinary listing still shows.
    visible: BTreeSet<BackupName>,
    removed: BTreeMap<BackupName, Deletion>,
}

impl Pruner<'_> {
    /// A backup that is dated after the new one was named under a wrong clock. It isn't deleted,
    /// and doesn't count towards `keep`.
    fn surplus<'a>(&self, names: impl IntoIterator<Item = &'a BackupName>) -> Vec<BackupName> {
        let is_older = |name: &&BackupName| name.database == self.new.database && *name < self.new;
        let older: BTreeSet<_> = names.into_iter().filter(is_older).collect();
        older.into_iter().rev().skip(self.keep.get() - 1).cloned().collect()
    }

    fn delete_files(&mut self) -> Result<()> {
        self.visible = self.remote.backups()?.into_iter().map(|(name, _)| name).collect();
        let mut outcome = Ok(());
        for name in self.surplus(&self.visible) {
            let file = self.remote.locate(&name, 0);
            match self.remote.store.delete(&file.path) {
                Ok(deletion) => {
                    self.visible.remove(&name);
                    self.removed.insert(name, deletion);
                }
                // One file may be locked while older ones are not, so go on.
                Err(error) if error.is::<AccessDenied>() => outcome = Err(error),
                Err(error) => return Err(error.context(format!("cannot delete {}", file.url))),
            }
        }
        outcome
    }

    /// Also deletes what earlier pushes could only hide. A backup that someone else has hidden
    /// counts towards `keep`: it may be the one that the operator is about to bring back.
    fn delete_versions(&mut self) -> Result<()> {
        if self.visible.is_empty() {
            // The listing failed, so we can't tell what is hidden.
            return Ok(());
        }
        let mut by_backup = BTreeMap::<_, Vec<_>>::new();
        let versions = self.remote.store.versions(&self.remote.url.folder());
        for version in versions.context("cannot list the versions")? {
            if let Some(name) = BackupName::parse(&version.name) {
                by_backup.entry(name).or_default().push(version);
            }
        }
        let has_data = |versions: &[Version]| versions.iter().any(|version| !version.is_marker);
        let stored =
            by_backup.iter().filter(|(_, versions)| has_data(versions)).map(|(name, _)| name);
        let mut to_delete = BTreeSet::from_iter(self.surplus(stored));
        to_delete.extend(self.removed.keys().cloned());

        let mut outcome = Ok(());
        for name in to_delete.into_iter().filter(|name| !self.visible.contains(name)) {
            let Some(versions) = by_backup.remove(&name) else { continue };
            let purged = purge(self.remote, &name, versions);
            self.removed
                .insert(name, if purged.is_ok() { Deletion::Gone } else { Deletion::Hidden });
            outcome = outcome.and(purged);
        }
        outcome
    }
}

fn purge(remote: &Remote, name: &BackupName, mut versions: Vec<Version>) -> Result<()> {
    let path = remote.locate(name, 0).path;
    // The markers go last, or a version that is locked would show again.
    versions.sort_by_key(|version| version.is_marker);
    for Version { id, is_marker, .. } in versions {
        let id = id.context("it doesn't let S3 clients delete a version");
        match id.and_then(|id| remote.store.delete_version(&path, &id)) {
            Err(error) if !is_marker => return Err(error),
            // A marker that stays holds no data.
            _ => {}
        }
    }
    Ok(())
}
