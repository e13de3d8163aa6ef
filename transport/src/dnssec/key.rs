//! DNSKEY and DS records.

use aws_lc_rs::digest::{Context, Digest};

use super::{Algorithm, DigestType};
use crate::{Ede, Name, Record, Type};

const ZONE_KEY: u16 = 0x0100;
const REVOKED: u16 = 0x0080;
const ENTRY_POINT: u16 = 0x0001;
/// The only value of the protocol field (RFC 4034, 2.1.2).
const PROTOCOL: u8 = 3;

/// The data of a DNSKEY or CDNSKEY record (RFC 4034, 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dnskey<'a> {
    /// The flags.
    pub flags: u16,
    /// The algorithm.
    pub algorithm: Algorithm,
    /// The key, in the algorithm's own format.
    pub public_key: &'a [u8],
    protocol: u8,
}

impl<'a> Dnskey<'a> {
    /// `None` if the data is cut short.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (&[high, low, protocol, algorithm], public_key) = data.split_first_chunk()?;
        Some(Self {
            flags: u16::from_be_bytes([high, low]),
            algorithm: Algorithm(algorithm),
            public_key,
            protocol,
        })
    }

    /// The key, if this is a DNSKEY record.
    pub fn of(record: &'a Record) -> Option<Self> {
        Self::parse(&record.data).filter(|_| record.rtype == Type::DNSKEY)
    }

    /// The data in wire form.
    pub fn to_data(&self) -> Vec<u8> {
        [&self.head(), self.public_key].concat()
    }

    fn head(&self) -> [u8; 4] {
        let [high, low] = self.flags.to_be_bytes();
        [high, low, self.protocol, self.algorithm.0]
    }

    /// The checksum by which RRSIG and DS records point at the key (RFC 4034, appendix B).
    pub fn key_tag(&self) -> u16 {
        let head = self.head();
        let words = head.chunks(2).chain(self.public_key.chunks(2));
        let sum: u64 = words
            .map(|word| u64::from(word[0]) << 8 | u64::from(*word.get(1).unwrap_or(&0)))
            .sum();
        (sum + (sum >> 16)) as u16
    }

    /// Whether the key may sign a zone's data.
    pub fn is_zone_key(&self) -> bool {
        self.flags & ZONE_KEY != 0 && self.protocol == PROTOCOL
    }

    /// Whether the key is marked as a secure entry point, as key-signing keys are.
    pub fn is_entry_point(&self) -> bool {
        self.flags & ENTRY_POINT != 0
    }

    /// Whether its owner has withdrawn the key (RFC 5011, 2.1).
    pub fn is_revoked(&self) -> bool {
        self.flags & REVOKED != 0
    }

    /// The key as it was before it was revoked.
    #[must_use]
    pub fn unrevoked(self) -> Self {
        let flags = self.flags & !REVOKED;
        Self { flags, ..self }
    }

    /// Whether a signature by this key can make data secure.
    pub fn is_usable(&self) -> bool {
        self.is_zone_key() && !self.is_revoked() && self.algorithm.is_supported()
    }

    /// The data of the key's DS record. `None` if the digest type is not supported.
    pub fn to_ds(&self, owner: &Name, digest_type: DigestType) -> Option<Vec<u8>> {
        let [high, low] = self.key_tag().to_be_bytes();
        let head = [high, low, self.algorithm.0, digest_type.0];
        Some([&head, self.digest(owner, digest_type)?.as_ref()].concat())
    }

    fn digest(&self, owner: &Name, digest_type: DigestType) -> Option<Digest> {
        let mut context = Context::new(digest_type.function()?);
        context.update(owner.to_lowercase().as_wire());
        context.update(&self.head());
        context.update(self.public_key);
        Some(context.finish())
    }
}

/// The data of a DS or CDS record (RFC 4034, 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ds<'a> {
    /// The key's tag.
    pub key_tag: u16,
    /// The key's algorithm.
    pub algorithm: Algorithm,
    /// How the digest was made.
    pub digest_type: DigestType,
    /// The digest of the key and its owner.
    pub digest: &'a [u8],
}

impl<'a> Ds<'a> {
    /// `None` if the data is cut short.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (&[high, low, algorithm, digest_type], digest) = data.split_first_chunk()?;
        Some(Self {
            key_tag: u16::from_be_bytes([high, low]),
            algorithm: Algorithm(algorithm),
            digest_type: DigestType(digest_type),
            digest,
        })
    }

    /// The data, if this is a DS record.
    pub fn of(record: &'a Record) -> Option<Self> {
        Self::parse(&record.data).filter(|_| record.rtype == Type::DS)
    }

    /// Whether both its algorithm and its digest type are supported.
    pub fn is_supported(&self) -> bool {
        self.algorithm.is_supported() && self.digest_type.function().is_some()
    }

    /// Whether this is a digest of `key` at `owner`.
    pub fn matches(&self, owner: &Name, key: &Dnskey<'_>) -> bool {
        self.algorithm == key.algorithm
            && self.key_tag == key.key_tag()
            && (key.digest(owner, self.digest_type)).is_some_and(|d| d.as_ref() == self.digest)
    }
}

/// Why none of these DS and DNSKEY records can be used, if that is so. Their zone then counts as
/// unsigned (RFC 4035, 5.2; RFC 6840, 5.2).
pub fn unsupported(anchors: &[Record]) -> Option<Ede> {
    let digests = || anchors.iter().filter_map(Ds::of);
    let mut keys = anchors.iter().filter_map(Dnskey::of);
    if digests().any(|ds| ds.is_supported()) || keys.any(|key| key.algorithm.is_supported()) {
        None
    } else if digests().any(|ds| ds.algorithm.is_supported()) {
        Some(Ede::UNSUPPORTED_DS_DIGEST)
    } else {
        Some(Ede::UNSUPPORTED_DNSKEY_ALGORITHM)
    }
}
