//! RRSIG records, and the data that they sign.

use super::Algorithm;
use crate::{Name, Record, Type};

/// Bytes before the signer's name.
const FIXED: usize = 18;

/// The data of an RRSIG record (RFC 4034, 3).
#[derive(Clone, Debug)]
pub struct Rrsig<'a> {
    /// The type of the records that are signed.
    pub covered: Type,
    /// The key's algorithm.
    pub algorithm: Algorithm,
    /// The labels of the owner that was signed, not counting a leading `*`.
    pub labels: u8,
    /// The TTL in the zone.
    pub original_ttl: u32,
    /// The last second in which the signature is valid.
    pub expiration: u32,
    /// The first.
    pub inception: u32,
    /// The key's tag.
    pub key_tag: u16,
    /// The zone.
    pub signer: Name,
    /// The signature, in the algorithm's own format.
    pub signature: &'a [u8],
}

impl<'a> Rrsig<'a> {
    /// `None` if the data is malformed.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (fixed, rest) = data.split_first_chunk::<FIXED>()?;
        let short = |at: usize| u16::from_be_bytes([fixed[at], fixed[at + 1]]);
        let long = |at: usize| u32::from(short(at)) << 16 | u32::from(short(at + 2));
        let signer = Name::from_wire(rest).ok()?;
        Some(Self {
            covered: Type(short(0)),
            algorithm: Algorithm(fixed[2]),
            labels: fixed[3],
            original_ttl: long(4),
            expiration: long(8),
            inception: long(12),
            key_tag: short(16),
            signature: &rest[signer.as_wire().len()..],
            signer,
        })
    }

    /// The data, if this is an RRSIG record.
    pub fn of(record: &'a Record) -> Option<Self> {
        (record.rtype == Type::RRSIG).then(|| Self::parse(&record.data))?
    }

    /// The data in canonical wire form, up to the signature.
    pub fn head(&self) -> Vec<u8> {
        let mut head = Vec::with_capacity(512);
        head.extend(self.covered.0.to_be_bytes());
        head.extend([self.algorithm.0, self.labels]);
        for number in [self.original_ttl, self.expiration, self.inception] {
            head.extend(number.to_be_bytes());
        }
        head.extend(self.key_tag.to_be_bytes());
        head.extend(self.signer.to_lowercase().as_wire());
        head
    }

    /// The parent of the wildcard from which records at `owner` were made, if they were.
    pub fn wildcard(&self, owner: &Name) -> Option<Name> {
        let labels = usize::from(self.labels);
        let own = owner.label_count() - usize::from(owner.is_wildcard());
        (labels < own).then(|| owner.suffix(labels))
    }

    /// The bytes that are signed for `records`, which share an owner and type (RFC 4034, 3.1.8.1).
    pub fn signed_data(&self, records: &[Record]) -> Vec<u8> {
        let mut signed = self.head();
        let Some(first) = records.first() else {
            return signed;
        };
        let (star, owner): (&[u8], _) = match self.wildcard(&first.name) {
            Some(encloser) => (b"\x01*", encloser.to_lowercase()),
            None => (b"", first.name.to_lowercase()),
        };
        let mut all: Vec<Vec<u8>> = records.iter().map(Record::canonical_data).collect();
        all.sort_unstable();
        all.dedup();
        for data in all {
            signed.extend(star);
            signed.extend(owner.as_wire());
            signed.extend(first.rtype.0.to_be_bytes());
            signed.extend(first.class.0.to_be_bytes());
            signed.extend(self.original_ttl.to_be_bytes());
            signed.extend((data.len() as u16).to_be_bytes());
            signed.extend(data);
        }
        signed
    }
}

/// Splits a list in which each set of records is followed by its signatures.
pub fn rrsets(records: &[Record]) -> impl Iterator<Item = &[Record]> {
    let subject = |record: &Record| record.covers().unwrap_or(record.rtype);
    records.chunk_by(move |a, b| subject(a) == subject(b) && a.name == b.name)
}
