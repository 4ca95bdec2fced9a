//! None of these can be printed: they have no `Display`, and no `Debug` that shows their contents.

use std::fmt;
use std::hash::{Hash, Hasher};

use anyhow::anyhow;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use unicode_normalization::UnicodeNormalization;

use super::{Error, Result};

pub(crate) struct Password(String);

impl Password {
    /// One to be stored, which must be long enough.
    pub(crate) fn new(password: String) -> Result<Self> {
        match password.chars().nth(7) {
            Some(_) => Ok(Self(password)),
            None => Err(Error::invalid("password must be at least 8 characters")),
        }
    }

    /// One to be checked, which may be anything.
    pub(crate) fn attempt(password: String) -> Self {
        Self(password)
    }

    /// As typed, and then composed and decomposed where that differs: one keyboard sends `é` as one
    /// character, and another as two. Hashes are of the password as it was typed when it was set.
    pub(crate) fn unicode_forms(&self) -> Vec<Self> {
        let mut forms = vec![self.0.clone()];
        for form in [self.0.nfc().collect::<String>(), self.0.nfd().collect()] {
            if !forms.contains(&form) {
                forms.push(form);
            }
        }
        forms.into_iter().map(Self).collect()
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

/// A PHC string.
#[derive(Clone)]
pub(crate) struct PasswordHash(pub(crate) String);

/// All that is kept of a session token or a registration token.
#[derive(Clone, Copy, Eq)]
pub(crate) struct TokenHash(pub(crate) [u8; 32]);

impl TokenHash {
    pub(crate) fn of(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }

    /// From the value of an `Authorization` header.
    pub(crate) fn of_bearer(header: &[u8]) -> Option<Self> {
        let (scheme, token) = str::from_utf8(header).ok()?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| Self::of(token.trim()))
    }
}

impl PartialEq for TokenHash {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl Hash for TokenHash {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(&self.0);
    }
}

impl fmt::Debug for TokenHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<redacted>")
    }
}

/// `BYTES` from the operating system's generator, in hex.
pub(crate) fn random_hex<const BYTES: usize>() -> Result<String> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("no randomness: {error}"))?;
    Ok(hex::encode(bytes))
}
