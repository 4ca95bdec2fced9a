//! Loading a certificate and its key, with a plain account of what is wrong with them.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::config::Config;
use crate::model::Timestamp;

#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    pub(crate) expires_at: Timestamp,
}

impl Tls {
    /// `None` if the config has no TLS.
    pub(crate) fn load(config: &Config) -> Result<Option<Self>> {
        let (Some(cert_path), Some(key_path)) = (&config.tls_cert_path, &config.tls_key_path)
        else {
            return Ok(None);
        };
        let cert = PemFile::read("tls_cert_path", cert_path)?;
        let key = PemFile::read("tls_key_path", key_path)?;
        if cert.has("PRIVATE KEY") && !cert.has("CERTIFICATE") && key.has("CERTIFICATE") {
            bail!("{} holds a key and {} a certificate: the two are swapped", cert.name, key.name);
        }
        let chain = cert.chain()?;
        let (_, leaf) = x509_parser::parse_x509_certificate(&chain[0]).map_err(|_| {
            anyhow!("{} is not valid X.509; fetch the certificate again", cert.name)
        })?;
        let expires_at = Timestamp::from_seconds(leaf.validity().not_after.timestamp());

        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but needs only a C compiler"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let mut server = ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key.private_key()?)
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(_) => anyhow!(
                    "{} does not match the first certificate in {}; use the key that the \
                     certificate was issued for, and put the server's own certificate first",
                    key.name,
                    cert.name
                ),
                error => anyhow!(
                    "{} can't be used with {} ({error}); use a version 3 certificate with an RSA \
                     (2048 bits or more), P-256, P-384 or Ed25519 key",
                    key.name,
                    cert.name
                ),
            })?;
        server.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Some(Self { acceptor: Arc::new(server).into(), expires_at }))
    }
}

/// The parser's own errors are not passed on, as they can quote the key.
struct PemFile {
    name: String,
    text: String,
}

impl PemFile {
    fn read(key: &str, path: &Path) -> Result<Self> {
        let name = format!("{key} ({})", path.display());
        let bytes = fs::read(path).with_context(|| {
            format!("cannot read {name}; check the path, and that the server's user may read it")
        })?;
        Ok(Self { name, text: String::from_utf8_lossy(&bytes).replace('\u{feff}', "") })
    }

    fn has(&self, label: &str) -> bool {
        self.text.contains(&format!("{label}-----"))
    }

    /// Never empty.
    fn chain(&self) -> Result<Vec<CertificateDer<'static>>> {
        match CertificateDer::pem_slice_iter(self.text.as_bytes()).collect::<Result<Vec<_>, _>>() {
            Ok(chain) if !chain.is_empty() => Ok(chain),
            _ => bail!(
                "{} holds no readable PEM certificate; it should start with -----BEGIN CERTIFICATE-----",
                self.name
            ),
        }
    }

    fn private_key(&self) -> Result<PrivateKeyDer<'static>> {
        if self.has("ENCRYPTED PRIVATE KEY") || self.text.contains("Proc-Type: 4,ENCRYPTED") {
            bail!(
                "{} is encrypted; write a copy with no passphrase: openssl pkey -in KEY -out COPY",
                self.name
            );
        }
        PrivateKeyDer::from_pem_slice(self.text.as_bytes()).map_err(|_| {
            anyhow!(
                "{} holds no readable PEM private key; it should be PKCS#8, RSA or EC",
                self.name
            )
        })
    }
}
