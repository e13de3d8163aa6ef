//! What can be wrong with a name or a message.

use thiserror::Error;

/// Why text or bytes are not a domain name.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum NameError {
    #[error("the name has an empty label")]
    EmptyLabel,
    #[error("a label is longer than 63 bytes")]
    LabelTooLong,
    #[error("the name is longer than 255 bytes")]
    TooLong,
    #[error("a backslash must be followed by one character or by three digits up to 255")]
    BadEscape,
    #[error("the name is cut short")]
    Truncated,
}

/// Why bytes are not a DNS message.
#[derive(Clone, Copy, Debug, Error, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum WireError {
    #[error("the message is cut short")]
    Truncated,
    #[error("a compression pointer does not point backwards, or there are too many")]
    BadPointer,
    #[error(transparent)]
    Name(#[from] NameError),
    #[error("the message does not have exactly one question")]
    QuestionCount,
    #[error("the data of a record does not fit its type")]
    BadData,
    #[error("the OPT record is repeated, misplaced or malformed")]
    BadOpt,
    #[error("the TSIG record is not the last one")]
    MisplacedTsig,
    #[error("the message is a response")]
    NotAQuery,
}
