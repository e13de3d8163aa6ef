//! DNSSEC (RFC 4033 to 4035, 5155, 6840): its records, and the checking of signatures.
//!
//! Nothing here reads a clock or a socket. Times are seconds since 1970, modulo 2^32. An *RRset*
//! is a slice that holds the records of one owner and type, and then their RRSIG records.

mod algorithm;
mod bitmap;
mod bogus;
mod budget;
mod denial;
mod key;
mod signature;
#[cfg(test)]
mod tests;
mod verify;

pub use algorithm::{Algorithm, DigestType};
pub use bitmap::TypeBitmap;
pub use bogus::Bogus;
pub use budget::Budget;
pub use denial::{Nsec, Nsec3, nsec3_hash};
pub use key::{Dnskey, Ds, unsupported};
pub use signature::{Rrsig, rrsets};
pub use verify::{Keys, Verified};
