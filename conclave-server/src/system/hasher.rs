//! Argon2id, on a few threads of its own so that a flood of logins slows nothing else.

use std::io;

use anyhow::{Context, anyhow};
use argon2::password_hash::phc::{self, Output, ParamsString, Salt};
use argon2::{Algorithm, Argon2, Block, Params, Version};

use crate::limits::QUEUED_HASHES;
use crate::model::{Error, Password, PasswordHash, Result};
use crate::system::threads::{Pool, cores};

/// Verified in place of an unknown user's hash, to take as long. No password gives this output.
const DUMMY_HASH: &str = "$argon2id$v=19$m=19456,t=2,p=1$AAAAAAAAAAAAAAAAAAAAAA$AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

/// glibc maps an allocation of over 32 MiB afresh and returns it when it is freed; one of Argon2's
/// 19 MiB it would keep. The excess is never touched, and so costs nothing.
const RESERVED_BLOCKS: usize = 33 * 1024;

pub(crate) struct Hasher(Pool<()>);

impl Hasher {
    pub(crate) fn start() -> io::Result<Self> {
        Pool::new("hasher", QUEUED_HASHES, vec![(); (cores() / 2).clamp(1, 4)]).map(Self)
    }

    pub(crate) async fn hash(&self, password: Password) -> Result<PasswordHash> {
        self.0.run(move |()| Ok(hash(&password)?)).await
    }

    /// Returns `stored` if the password is right. Takes as long when there is no such user.
    pub(crate) async fn verify(
        &self,
        password: Password,
        stored: Option<PasswordHash>,
    ) -> Result<PasswordHash> {
        let check = move |(): &()| {
            let hash = stored.as_ref().map_or(DUMMY_HASH, |hash| &hash.0);
            let mut right = false;
            for form in password.unicode_forms() {
                right = right || matches(&form, hash)?;
            }
            stored.filter(|_| right).ok_or(Error::WRONG_PASSWORD)
        };
        self.0.run(check).await
    }
}

fn hash(password: &Password) -> anyhow::Result<PasswordHash> {
    let mut salt = [0; Salt::RECOMMENDED_LENGTH];
    getrandom::fill(&mut salt).map_err(|error| anyhow!("no randomness: {error}"))?;
    let params = Params::new(19_456, 2, 1, None)?;
    let hash = phc::PasswordHash {
        algorithm: Algorithm::Argon2id.ident(),
        version: Some(Version::V0x13.into()),
        params: ParamsString::try_from(&params)?,
        salt: Some(Salt::new(&salt)?),
        hash: Some(derive(password, &salt, params)?),
    };
    Ok(PasswordHash(hash.to_string()))
}

fn matches(password: &Password, stored: &str) -> anyhow::Result<bool> {
    let stored = phc::PasswordHash::new(stored).context("a stored password hash is malformed")?;
    let salt = stored.salt.context("a stored password hash has no salt")?;
    // `Output` compares in constant time.
    Ok(Some(derive(password, &salt, Params::try_from(&stored)?)?) == stored.hash)
}

fn derive(password: &Password, salt: &[u8], params: Params) -> anyhow::Result<Output> {
    // Under a limit on memory, an ordinary allocation would abort the whole server.
    let mut memory = Vec::new();
    (memory.try_reserve_exact(RESERVED_BLOCKS.max(params.block_count())))
        .or_else(|_| memory.try_reserve_exact(params.block_count()))
        .context("there is no memory for hashing a password; raise the server's limit on it")?;
    memory.resize(params.block_count(), Block::default());
    let mut output = vec![0; params.output_len().unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
    Argon2::from(params).hash_password_into_with_memory(
        password.as_bytes(),
        salt,
        &mut output,
        memory,
    )?;
    Ok(Output::new(&output)?)
}

#[cfg(test)]
mod tests {
    use argon2::PasswordVerifier;

    use super::*;

    #[test]
    fn hashes_are_standard_and_cost_what_the_dummy_costs() {
        let PasswordHash(stored) = hash(&Password::attempt("correct horse".into())).unwrap();
        assert_eq!(Argon2::default().verify_password(b"correct horse", stored.as_str()), Ok(()));
        let cost = |hash: &str| hash.split('$').take(4).collect::<String>();
        assert_eq!(cost(&stored), cost(DUMMY_HASH));
        assert!(!matches(&Password::attempt(String::new()), DUMMY_HASH).unwrap());
    }
}
