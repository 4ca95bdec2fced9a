//! Reading the secret keys that open a backup. They have often spent years in a mail or a password
//! manager, and are needed on a bad day. No error here quotes one.

use std::io::Read;
use std::iter;
use std::path::{Path, PathBuf};

use age::armor::ArmoredReader;
use age::secrecy::SecretString;
use age::{Decryptor, Identity, IdentityFile, scrypt, ssh};
use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use conclave_server::toolkit::text::{self, Pem};
use conclave_server::toolkit::tls_provider;
use pkcs8::{ObjectIdentifier, PrivateKeyInfoRef};
use rustls::pki_types::PrivateKeyDer;

use super::keys::is_secret;
use crate::prompt;

type Identities = Vec<Box<dyn Identity>>;

const DAMAGED: &str = "the key in it is cut short or mistyped; copy all of it again";
const WRONG_PASSPHRASE: &str = "the passphrase is wrong; try again";
const UNSUPPORTED: &str = "age can't use this kind of key; it takes its own, ed25519 and RSA";
const CONVERT: &str = "age can't undo this key's encryption; convert a copy of it with `ssh-keygen -p -Z aes256-ctr -f COPY`";

/// A passphrase is asked for now, before any progress is drawn.
pub(super) fn read(files: &[PathBuf]) -> Result<Identities> {
    let mut identities = Vec::new();
    for path in files {
        ensure!(
            !is_secret(&path.to_string_lossy()),
            "--identity takes a key's file, not the key, which other users could see in the process list"
        );
        let found = read_file(path);
        identities.extend(found.with_context(|| format!("cannot use the key {}", path.display()))?);
    }
    Ok(identities)
}

fn read_file(path: &Path) -> Result<Identities> {
    let bytes = text::read_bytes(path).map_err(|error| anyhow!("{error}; check the path"))?;
    let mut text = text::decode(&bytes);
    let armored = Pem::find_all(&text).find(|pem| pem.label == "AGE ENCRYPTED FILE");
    if let Some(armored) = armored {
        text = unlock(armored.to_text().as_bytes(), path)?;
    } else if text.starts_with("age-encryption.org/") {
        text = unlock(&bytes, path)?;
    }
    let mut identities = age_keys(&text);
    for pem in Pem::find_all(&text).filter(|pem| pem.label.ends_with("PRIVATE KEY")) {
        identities.push(Box::new(ssh_key(pem, path)?));
    }
    ensure!(!identities.is_empty(), why_no_key(&text));
    Ok(identities)
}

fn why_no_key(text: &str) -> &'static str {
    if is_secret(text) {
        DAMAGED
    } else if text.contains("AGE-PLUGIN-") {
        "it needs a plugin of age; open the backup with `age -d -i KEY` first"
    } else if text.contains("PuTTY-User-Key-File") {
        "it is in PuTTY's format; convert it with `puttygen KEY -O private-openssh-new -o COPY`"
    } else {
        "it holds no secret key; name the file that `conclavectl backup keygen`, age-keygen or ssh-keygen wrote, not the public key"
    }
}

/// Opens a file of keys that `age --passphrase` has encrypted.
fn unlock(encrypted: &[u8], path: &Path) -> Result<String> {
    let locked = Decryptor::new(ArmoredReader::new(encrypted)).ok().context(DAMAGED)?;
    ensure!(
        locked.is_scrypt(),
        "it is itself encrypted to a key; is it the backup, and not its key?"
    );
    let key = scrypt::Identity::new(passphrase(path)?);
    let mut unlocked = locked.decrypt(iter::once(&key as _)).ok().context(WRONG_PASSPHRASE)?;
    let mut bytes = Vec::new();
    unlocked.read_to_end(&mut bytes).ok().context(DAMAGED)?;
    Ok(text::decode(&bytes))
}

/// A key has a fixed length and a checksum, so it can be picked out of any text, even if a line
/// break has cut it in two.
fn age_keys(text: &str) -> Identities {
    const PREFIX: &str = "AGE-SECRET-KEY-";
    /// What follows the `1` that ends the prefix, in Bech32.
    const DATA_LENGTH: usize = 58;
    let joined = text.replace(|c| text::is_blank(c) || c == '>', "").to_ascii_uppercase();
    let parse = |rest: &str| {
        let key = format!("{PREFIX}{}", rest.get(..=rest.find('1')? + DATA_LENGTH)?);
        IdentityFile::from_buffer(key.as_bytes()).ok()?.into_identities().ok()
    };
    joined.split(PREFIX).skip(1).filter_map(parse).flatten().map(|key| key as _).collect()
}

fn ssh_key(pem: Pem, path: &Path) -> Result<ssh::Identity> {
    ensure!(!pem.is_encrypted_key(), CONVERT);
    let pem = match &*pem.label {
        "OPENSSH PRIVATE KEY" | "RSA PRIVATE KEY" => pem,
        "PRIVATE KEY" => from_pkcs8(&pem)?,
        _ => bail!(UNSUPPORTED),
    };
    match ssh::Identity::from_buffer(pem.to_text().as_bytes(), None).ok().context(DAMAGED)? {
        ssh::Identity::Encrypted(key) => {
            Ok(key.decrypt(passphrase(path)?).ok().context(WRONG_PASSPHRASE)?.into())
        }
        ssh::Identity::Unsupported(ssh::UnsupportedKey::EncryptedSsh(_)) => bail!(CONVERT),
        ssh::Identity::Unsupported(_) => bail!(UNSUPPORTED),
        unencrypted => Ok(unencrypted),
    }
}

/// OpenSSL and `ssh-keygen -m PKCS8` write this format. The `age` program reads it, but the
/// library doesn't.
fn from_pkcs8(pem: &Pem) -> Result<Pem> {
    const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
    const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
    let der = BASE64_STANDARD.decode(&pem.base64).ok().context(DAMAGED)?;
    let info = PrivateKeyInfoRef::try_from(&der[..]).ok().context(DAMAGED)?;
    let inner = info.private_key.as_bytes();
    let (label, bytes) = match info.algorithm.oid {
        oid if oid == RSA => ("RSA PRIVATE KEY", inner.to_vec()),
        oid if oid == ED25519 => {
            ("OPENSSH PRIVATE KEY", ed25519_for_openssh(&der, inner).context(DAMAGED)?)
        }
        _ => bail!(UNSUPPORTED),
    };
    Ok(Pem { label: label.into(), base64: BASE64_STANDARD.encode(bytes) })
}

/// Lays the key out as OpenSSH's PROTOCOL.key describes. Each half is the end of its DER encoding.
fn ed25519_for_openssh(pkcs8: &[u8], private_key: &[u8]) -> Option<Vec<u8>> {
    let strings = |fields: &[&[u8]]| -> Vec<u8> {
        let prefixed = |field: &&[u8]| [&(field.len() as u32).to_be_bytes(), *field].concat();
        fields.iter().flat_map(prefixed).collect()
    };
    let der = PrivateKeyDer::Pkcs8(pkcs8.to_vec().into());
    let signer = tls_provider().key_provider.load_private_key(der).ok()?;
    let (seed, public) =
        (private_key.last_chunk::<32>()?, *signer.public_key()?.last_chunk::<32>()?);
    let public_part = strings(&[b"ssh-ed25519", &public]);
    let (check_numbers, comment) = ([0; 8], b"");
    let secret = strings(&[&[*seed, public].concat(), comment]);
    let mut private_part = [&check_numbers[..], &public_part, &secret].concat();
    let padding = private_part.len().next_multiple_of(8) - private_part.len();
    private_part.extend((1..).take(padding));
    let (no_encryption, key_count) = (strings(&[b"none", b"none", b""]), 1_u32.to_be_bytes());
    let keys = strings(&[&public_part, &private_part]);
    Some([&b"openssh-key-v1\0"[..], &no_encryption, &key_count, &keys].concat())
}

fn passphrase(path: &Path) -> Result<SecretString> {
    let typed = prompt::secret(&format!("Passphrase for {}: ", path.display())).ok();
    Ok(typed.context("it has a passphrase; run this on a terminal, to be asked for it")?.into())
}
