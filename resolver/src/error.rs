//! Why a config cannot be used.

use std::path::PathBuf;

use transport::{Name, TlsError, zonefile};

/// A fault in the resolver's config, or in a file that it names.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The hints, the trust anchors or a local record cannot be read.
    #[error(transparent)]
    File(#[from] zonefile::Error),
    /// The hints lead nowhere.
    #[error(
        "{}: no NS record of the root has an address that `ipv4` and `ipv6` allow",
        .0.display()
    )]
    NoRootServers(PathBuf),
    /// Settings contradict each other.
    #[error("[resolver]: {0}")]
    Contradiction(&'static str),
    /// A forward or stub zone is wrong.
    #[error("[resolver]: zone {zone}: {problem}")]
    Zone {
        /// The zone.
        zone: Name,
        /// What is wrong with it.
        problem: &'static str,
    },
    /// A forwarder's name, URL or authorities are wrong.
    #[error("[[resolver.forward]] {zone}: {cause}")]
    Tls {
        /// The forward zone.
        zone: Name,
        /// What is wrong with it.
        cause: TlsError,
    },
}
