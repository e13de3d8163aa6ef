//! Certificates: the one that a server shows, and the roots that a client trusts.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::TlsConnector;

/// Why TLS cannot be set up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum TlsError {
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    #[error("the system has no CA certificates: install them, or name a CA file")]
    NoSystemRoots,
    #[error("{0:?} is not a host name or address that a certificate could hold")]
    ServerName(String),
    #[error("{0:?} is not a URL of the form https://host/path")]
    Url(String),
    #[error("TLS cannot be set up: {0}")]
    Setup(String),
}

impl TlsError {
    fn file(path: &Path, cause: impl ToString) -> Self {
        Self::File {
            path: path.into(),
            cause: cause.to_string(),
        }
    }

    fn pem(path: &Path, wanted: &str, error: pem::Error) -> Self {
        match error {
            pem::Error::Io(cause) => Self::file(path, cause),
            pem::Error::NoItemsFound => Self::file(path, format!("no {wanted} in PEM form")),
            _ => Self::file(path, "the PEM text is damaged"),
        }
    }

    pub(crate) fn setup(cause: impl ToString) -> Self {
        Self::Setup(cause.to_string())
    }
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .and_then(|found| match found.is_empty() {
            true => Err(pem::Error::NoItemsFound),
            false => Ok(found),
        })
        .map_err(|error| TlsError::pem(path, "certificate", error))
}

/// The authorities whose certificates a client accepts.
#[derive(Clone, Debug)]
pub struct Roots(Arc<RootCertStore>);

impl Roots {
    /// Those of the operating system.
    pub fn system() -> Result<Self, TlsError> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if store.is_empty() {
            return Err(TlsError::NoSystemRoots);
        }
        Ok(Self(Arc::new(store)))
    }

    /// Those in a PEM file, and no others.
    pub fn from_file(path: &Path) -> Result<Self, TlsError> {
        let mut store = RootCertStore::empty();
        for certificate in read_certificates(path)? {
            let added = store.add(certificate);
            added.map_err(|cause| TlsError::file(path, cause))?;
        }
        Ok(Self(Arc::new(store)))
    }

    pub(crate) fn client_config(&self, alpn: &[u8]) -> Result<ClientConfig, TlsError> {
        let mut config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(TlsError::setup)?
            .with_root_certificates(self.0.clone())
            .with_no_client_auth();
        config.alpn_protocols = vec![alpn.to_vec()];
        Ok(config)
    }

    /// What it takes to open a connection to the server whose certificate holds `name`.
    pub(crate) fn connector(
        &self,
        name: &str,
        alpn: &[u8],
    ) -> Result<(TlsConnector, ServerName<'static>), TlsError> {
        let server = ServerName::try_from(name.trim_end_matches('.').to_owned())
            .map_err(|_| TlsError::ServerName(name.into()))?;
        Ok((Arc::new(self.client_config(alpn)?).into(), server))
    }
}

/// A server's certificate and key, which can be replaced while it runs.
#[derive(Debug)]
pub(crate) struct Certificate(ArcSwap<CertifiedKey>);

impl Certificate {
    pub(crate) fn load(chain_path: &Path, key_path: &Path) -> Result<Self, TlsError> {
        let chain = read_certificates(chain_path)?;
        let key = PrivateKeyDer::from_pem_file(key_path)
            .map_err(|error| TlsError::pem(key_path, "unencrypted private key", error))?;
        let key = CertifiedKey::from_der(chain, key, &provider()).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => TlsError::file(
                key_path,
                format_args!(
                    "not the key of the first certificate in {}",
                    chain_path.display()
                ),
            ),
            rustls::Error::InvalidCertificate(_) => TlsError::file(chain_path, error),
            _ => TlsError::file(key_path, error),
        })?;
        Ok(Self(ArcSwap::from_pointee(key)))
    }

    pub(crate) fn replace(&self, new: Self) {
        self.0.store(new.0.into_inner());
    }

    pub(crate) fn server_config(self: &Arc<Self>, alpn: &[u8]) -> Result<ServerConfig, TlsError> {
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(TlsError::setup)?
            .with_no_client_auth()
            .with_cert_resolver(self.clone());
        config.alpn_protocols = vec![alpn.to_vec()];
        config.ticketer = aws_lc_rs::Ticketer::new().map_err(TlsError::setup)?;
        Ok(config)
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}
