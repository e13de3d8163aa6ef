//! DNS messages as bytes. Record data stays in wire form, and only that of the types with
//! compressible or case-folded names must fit its layout.

mod codes;
mod edns;
mod error;
mod layout;
mod message;
mod name;
pub(crate) mod patch;
mod query;
pub(crate) mod reader;
mod record;
pub(crate) mod salvage;
#[cfg(test)]
mod tests;
mod writer;

pub use codes::{Class, Flags, Opcode, Rcode, Type};
pub use edns::{Ede, Edns, EdnsOption, ExtendedError, UDP_PAYLOAD};
pub use error::{NameError, WireError};
pub use layout::embedded_names;
pub use message::{Message, Question};
pub use name::{MAX_NAME, Name, suffixes};
pub use query::{Query, QueryEdns};
pub use record::{Record, Soa};
pub use writer::{Full, Section, Writer};

/// Bytes in a message header.
pub const HEADER: usize = 12;

/// The largest message that a stream's two-byte length prefix can frame.
pub const MAX_MESSAGE: usize = 65_535;
