//! Where to listen, and why that can fail.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::tls::Certificate;
use crate::{Protocol, TlsError};

/// The addresses of a server. The fields are named as the config keys are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Endpoints {
    /// UDP and TCP.
    pub listen: Vec<SocketAddr>,
    /// DNS over TLS.
    pub listen_tls: Vec<SocketAddr>,
    /// DNS over HTTPS, at `/dns-query`.
    pub listen_https: Vec<SocketAddr>,
    /// DNS over QUIC.
    pub listen_quic: Vec<SocketAddr>,
    /// A PEM file with the server's certificate, then any intermediate ones.
    pub tls_certificate: Option<PathBuf>,
    /// A PEM file with the certificate's private key.
    pub tls_key: Option<PathBuf>,
}

/// Why a server cannot listen.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum ListenError {
    #[error("cannot listen on {address} ({protocol}): {source}")]
    Bind {
        address: SocketAddr,
        protocol: Protocol,
        source: io::Error,
    },
    #[error("listen_tls, listen_https and listen_quic need both tls_certificate and tls_key")]
    NoCertificate,
    #[error(transparent)]
    Tls(#[from] TlsError),
}

impl Endpoints {
    /// UDP and TCP only.
    pub fn plain(listen: Vec<SocketAddr>) -> Self {
        Self {
            listen,
            ..Self::default()
        }
    }

    /// Adds the encrypted transports.
    #[must_use]
    pub fn with_encrypted(
        self,
        tls: &[SocketAddr],
        https: &[SocketAddr],
        quic: &[SocketAddr],
        certificate: Option<&Path>,
        key: Option<&Path>,
    ) -> Self {
        Self {
            listen: self.listen,
            listen_tls: tls.to_vec(),
            listen_https: https.to_vec(),
            listen_quic: quic.to_vec(),
            tls_certificate: certificate.map(Path::to_path_buf),
            tls_key: key.map(Path::to_path_buf),
        }
    }

    /// Whether there is no address at all.
    pub fn is_empty(&self) -> bool {
        self.listen.is_empty() && !self.has_encrypted()
    }

    /// Reads the certificate and key, if they are needed, and opens no socket.
    pub fn check(&self) -> Result<(), ListenError> {
        self.certificate().map(drop)
    }

    fn has_encrypted(&self) -> bool {
        self.listen_tls.len() + self.listen_https.len() + self.listen_quic.len() > 0
    }

    pub(super) fn certificate(&self) -> Result<Option<Certificate>, ListenError> {
        match (&self.tls_certificate, &self.tls_key) {
            _ if !self.has_encrypted() => Ok(None),
            (Some(chain), Some(key)) => Ok(Some(Certificate::load(chain, key)?)),
            _ => Err(ListenError::NoCertificate),
        }
    }
}
