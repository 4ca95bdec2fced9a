//! The system's user accounts.
//!
//! `/etc/passwd` is read directly, because a statically linked binary can't load NSS modules.

use std::fs;

use crate::model::Actor;

pub(crate) struct SystemAccount {
    pub(crate) name: String,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
}

pub(crate) fn find(wanted: impl Fn(&SystemAccount) -> bool) -> Option<SystemAccount> {
    let parse = |line: &str| match line.split(':').collect::<Vec<_>>()[..] {
        [name, _, uid, gid, ..] => Some(SystemAccount {
            name: name.to_owned(),
            uid: uid.parse().ok()?,
            gid: gid.parse().ok()?,
        }),
        _ => None,
    };
    String::from_utf8_lossy(&fs::read("/etc/passwd").ok()?).lines().filter_map(parse).find(wanted)
}

pub(crate) fn actor(uid: u32) -> Actor {
    let name =
        find(|account| account.uid == uid).map_or_else(|| uid.to_string(), |account| account.name);
    Actor { uid, name }
}

/// Whoever runs this process.
pub(crate) fn own_actor() -> Actor {
    actor(rustix::process::geteuid().as_raw())
}
