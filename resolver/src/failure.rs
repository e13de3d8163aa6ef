//! Why a look-up gave no answer.

use std::fmt::Display;
use std::sync::Arc;

use transport::{Ede, ExtendedError};

/// A look-up that ended in SERVFAIL, with the cause that its Extended DNS Error carries.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct Failure {
    code: Ede,
    cause: Arc<str>,
    overload: bool,
}

impl Failure {
    pub(crate) fn new(code: Ede, cause: impl Display) -> Self {
        Self {
            code,
            cause: cause.to_string().into(),
            overload: false,
        }
    }

    pub(crate) fn unreachable(cause: impl Display) -> Self {
        Self::new(Ede::NO_REACHABLE_AUTHORITY, cause)
    }

    pub(crate) fn bogus(cause: impl Display) -> Self {
        Self::new(Ede::DNSSEC_BOGUS, cause)
    }

    /// One of the resolver's own limits was reached.
    pub(crate) fn limit(cause: impl Display) -> Self {
        Self::new(Ede::OTHER, cause)
    }

    /// The resolver is too busy to try. That says nothing about the name.
    pub(crate) fn overload(cause: impl Display) -> Self {
        Self {
            overload: true,
            ..Self::limit(cause)
        }
    }

    pub(crate) fn is_overload(&self) -> bool {
        self.overload
    }

    /// Whether no answer could be had, so that an old one is better than none.
    pub(crate) fn is_outage(&self) -> bool {
        matches!(
            self.code,
            Ede::NO_REACHABLE_AUTHORITY | Ede::NETWORK_ERROR | Ede::OTHER
        )
    }

    /// The code of the Extended DNS Error (RFC 8914).
    pub fn code(&self) -> Ede {
        self.code
    }

    pub(crate) fn cause(&self) -> &str {
        &self.cause
    }

    /// Whether an answer came, and failed validation.
    pub(crate) fn is_bogus(&self) -> bool {
        (Ede::DNSSEC_BOGUS.0..=Ede::NSEC_MISSING.0).contains(&self.code.0)
    }
}

impl From<ExtendedError> for Failure {
    fn from(error: ExtendedError) -> Self {
        Self::new(error.code, error.text)
    }
}
