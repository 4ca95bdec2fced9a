//! Where the operator's own records name a user: the audit log, the labels of tokens and the
//! reasons for suspensions. A deleted account's name is erased from all of them.

use std::collections::{HashMap, HashSet};

use conclave_proto::admin::OperatorAction;
use conclave_proto::message;

use crate::model::{Profile, Result, UserId};
use crate::store::engine::{Tx, View, from_row};

/// Takes the place of a name. No username has brackets.
pub(crate) const DELETED: &str = "[deleted]";

/// An account that has been deleted, or is about to be.
pub(crate) struct FormerAccount {
    id: UserId,
    username: String,
    created_at: i64,
}

from_row!(FormerAccount { id, username, created_at });

/// The target of an audit entry that is about a user, in its parts. A name is told by its place,
/// since a group may have the same name, and a user may be called `in` or `7`.
struct Target<'a> {
    before: &'a str,
    username: &'a str,
    after: &'a str,
    reason: Option<&'a str>,
}

impl<'a> Target<'a> {
    fn parse(action: &str, target: &'a str) -> Option<Self> {
        let start = match action.split_once(' ')? {
            ("user", "free-name") => return None,
            ("user", _) | ("invite", "cancel") => 0,
            ("group", "promote" | "ban" | "unban" | "mute" | "unmute" | "owner") => 0,
            ("group", "purge") => {
                let (count, rest) = target.split_once(" messages ")?;
                rest.starts_with("from ").then_some(count.len() + " messages from ".len())?
            }
            _ => return None,
        };
        let (before, rest) = target.split_at(start);
        let (username, rest) = rest.split_at(rest.find(' ')?);
        let (after, reason) =
            rest.split_once(": ").map_or((rest, None), |(after, reason)| (after, Some(reason)));
        Some(Self { before, username, after, reason })
    }
}

impl View<'_> {
    /// Oldest first. The targets are left out, as they may name groups that the user isn't in.
    pub(super) fn actions_on(&self, account: &Profile) -> Result<Vec<OperatorAction>> {
        let entries: Vec<(i64, String, String)> = self.all(
            "SELECT at, action, target FROM audit_log
             WHERE instr(target, ?2) AND at >= (SELECT created_at FROM users WHERE id = ?1) ORDER BY id",
            (account.id, &account.username),
        )?;
        let about_them = |(at, action, target): (i64, String, String)| {
            let target = Target::parse(&action, &target)
                .filter(|target| target.username == account.username)?;
            Some(message!(OperatorAction { at, reason: target.reason.map(str::to_owned), action }))
        };
        Ok(entries.into_iter().filter_map(about_them).collect())
    }
}

impl Tx<'_> {
    /// The entries keep the accounts' ids. This reads the whole audit log, so give it all at once.
    pub(crate) fn erase_names(&mut self, accounts: &[FormerAccount]) -> Result<()> {
        // Most often there is one name, and SQLite can pass over the rows that lack it.
        let needle = match accounts {
            [] => return Ok(()),
            [only] => only.username.to_ascii_lowercase(),
            _ => String::new(),
        };
        let ids: HashMap<_, _> =
            accounts.iter().map(|account| (&*account.username, account.id)).collect();
        let mut names = Names::default();
        for FormerAccount { username, created_at, .. } in accounts {
            if names.gone.insert(username.to_ascii_lowercase(), *created_at).is_none() {
                names.look_alikes.extend(self.look_alikes_of(username, u32::MAX)?);
            }
        }

        let mut written = HashMap::new();
        let entries = "SELECT id, at, action, target FROM audit_log WHERE instr(lower(target), ?1) ORDER BY id";
        for (id, at, action, target) in
            self.all::<(i64, i64, String, String)>(entries, [&needle])?
        {
            let Some(Target { before, username, after, reason }) = Target::parse(&action, &target)
            else {
                continue;
            };
            let who = match ids.get(username) {
                None => username.to_owned(),
                Some(_) if after.starts_with(" (id ") => DELETED.to_owned(),
                Some(user) => format!("{DELETED} (id {})", user.0),
            };
            written.extend(reason.map(|reason| (reason.to_owned(), at)));
            let reason =
                reason.map_or(String::new(), |reason| format!(": {}", without(&names, reason, at)));
            let erased = format!("{before}{who}{after}{reason}");
            if erased != target {
                self.execute("UPDATE audit_log SET target = ?2 WHERE id = ?1", (id, erased))?;
            }
        }
        let reasons = "SELECT id, suspension_reason FROM users
                       WHERE suspension_reason IS NOT NULL AND instr(lower(suspension_reason), ?1)";
        for (id, reason) in self.all::<(i64, String)>(reasons, [&needle])? {
            let erased = without(&names, &reason, *written.get(&reason).unwrap_or(&i64::MAX));
            if erased != reason {
                self.execute(
                    "UPDATE users SET suspension_reason = ?2 WHERE id = ?1",
                    (id, erased),
                )?;
            }
        }
        // A label names someone before they have an account.
        let labels = "SELECT id, label FROM registration_tokens WHERE instr(lower(label), ?1)";
        for (id, label) in self.all::<(i64, String)>(labels, [&needle])? {
            let erased = without(&names, &label, i64::MAX);
            if erased != label {
                self.execute(
                    "UPDATE registration_tokens SET label = ?2 WHERE id = ?1",
                    (id, erased),
                )?;
            }
        }
        Ok(())
    }
}

#[derive(Default)]
struct Names {
    /// Usernames in lower case, each with the time at which it was registered.
    gone: HashMap<String, i64>,
    /// The names of accounts that remain, and differ from one of those only in case.
    look_alikes: HashSet<String>,
}

/// Free text, with each word that is one of `names` in any case replaced. An account that is younger
/// than the text isn't meant by it, or anyone could erase the word "spam" by registering it.
fn without(names: &Names, text: &str, written_at: i64) -> String {
    let is_name = |word: &str| {
        !names.look_alikes.contains(word)
            && names.gone.get(&word.to_ascii_lowercase()).is_some_and(|since| *since <= written_at)
    };
    // Chinese and Japanese put no space around a name, so only Latin letters continue a word.
    let in_word =
        |c: char| c.is_ascii_alphanumeric() || c == '_' || c.is_alphabetic() && c < '\u{250}';
    let erase = |part: &str| -> String {
        let pieces = part.split_inclusive(|c| !in_word(c)).flat_map(|piece| {
            let (word, gap) = piece.split_at(piece.trim_end_matches(|c| !in_word(c)).len());
            [if is_name(word) { DELETED } else { word }, gap]
        });
        pieces.collect()
    };
    text.split(DELETED).map(erase).collect::<Vec<_>>().join(DELETED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_words_that_can_mean_the_account_are_erased() {
        let names = [("ann", 5), ("deleted", 5), ("spam", 6)].map(|(name, at)| (name.into(), at));
        let names = Names { gone: names.into(), ..Names::default() };
        for (text, erased) in [
            ("for Ann, not Anna or ann_2 or Année", "for [deleted], not Anna or ann_2 or Année"),
            ("annさんの友達", "[deleted]さんの友達"),
            ("[deleted]", "[deleted]"),
            ("spam", "spam"),
        ] {
            assert_eq!(without(&names, text, 5), erased);
        }
    }
}
