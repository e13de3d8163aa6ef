//! Why a config or a zone file cannot be used.

use transport::{Name, zonefile};

/// A mistake in the `[nameserver]` section or in a zone file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("[nameserver]: {0}")]
    Config(String),
    #[error("zone {zone} {cause}")]
    ZoneConfig { zone: Name, cause: String },
    #[error(transparent)]
    ZoneFile(#[from] zonefile::Error),
}
