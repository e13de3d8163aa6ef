//! Why data failed validation.

use std::fmt::Display;

use crate::{Ede, ExtendedError};

/// Data that should be signed, and could not be shown to be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct Bogus {
    code: Ede,
    cause: String,
}

impl Bogus {
    /// A failure with its cause, which should name the records at fault.
    pub fn new(code: Ede, cause: impl Display) -> Self {
        let cause = cause.to_string();
        Self { code, cause }
    }

    /// The code of the Extended DNS Error (RFC 8914).
    pub fn code(&self) -> Ede {
        self.code
    }
}

impl From<Bogus> for ExtendedError {
    fn from(bogus: Bogus) -> Self {
        Self::new(bogus.code, bogus.cause)
    }
}
