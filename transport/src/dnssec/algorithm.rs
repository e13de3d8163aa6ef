//! The signature and digest algorithms, and the libraries behind them.

use aws_lc_rs::digest;
use hickory_proto::dnssec::{self as hickory, PublicKey, PublicKeyBuf};

/// A DNSSEC signature algorithm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Algorithm(pub u8);

#[allow(missing_docs, reason = "named as in the IANA registry")]
impl Algorithm {
    pub const RSASHA1: Self = Self(5);
    pub const RSASHA1_NSEC3_SHA1: Self = Self(7);
    pub const RSASHA256: Self = Self(8);
    pub const RSASHA512: Self = Self(10);
    pub const ECDSAP256SHA256: Self = Self(13);
    pub const ECDSAP384SHA384: Self = Self(14);
    pub const ED25519: Self = Self(15);
}

impl Algorithm {
    /// Whether its signatures can be checked.
    pub fn is_supported(self) -> bool {
        matches!(self.0, 5 | 7 | 8 | 10 | 13 | 14 | 15)
    }

    /// Whether `signature` is that of `public_key`, in its DNSKEY form, over `message`.
    pub(super) fn verifies(self, public_key: &[u8], message: &[u8], signature: &[u8]) -> bool {
        // In a debug build, hickory panics at an algorithm that it does not know.
        if !self.is_supported() {
            return false;
        }
        let key = PublicKeyBuf::new(public_key.to_vec(), hickory::Algorithm::from_u8(self.0));
        key.verify(message, signature).is_ok()
    }
}

/// The digest algorithm of a DS record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DigestType(pub u8);

#[allow(missing_docs, reason = "named as in the IANA registry")]
impl DigestType {
    pub const SHA1: Self = Self(1);
    pub const SHA256: Self = Self(2);
    pub const SHA384: Self = Self(4);
}

impl DigestType {
    pub(super) fn function(self) -> Option<&'static digest::Algorithm> {
        match self {
            Self::SHA1 => Some(&digest::SHA1_FOR_LEGACY_USE_ONLY),
            Self::SHA256 => Some(&digest::SHA256),
            Self::SHA384 => Some(&digest::SHA384),
            _ => None,
        }
    }
}
