//! NSEC and NSEC3 records.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use data_encoding::BASE32HEX_NOPAD;
use smallvec::SmallVec;

use super::TypeBitmap;
use crate::{MAX_NAME, Name};

/// The data of an NSEC record (RFC 4034, 4).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Nsec<'a> {
    /// The zone's next name, or its apex after the last.
    pub next: Name,
    /// The types at the owner.
    pub types: TypeBitmap<'a>,
}

impl<'a> Nsec<'a> {
    /// `None` if the data is malformed.
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let next = Name::from_wire(data).ok()?;
        let types = TypeBitmap::parse(&data[next.as_wire().len()..])?;
        Some(Self { next, types })
    }
}

/// The data of an NSEC3 record (RFC 5155, 3) that uses SHA-1, the only hash defined.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Nsec3<'a> {
    /// Whether the span may hide unsigned delegations.
    pub opt_out: bool,
    /// Rounds of hashing after the first.
    pub iterations: u16,
    /// Appended in each round.
    pub salt: &'a [u8],
    /// The zone's next hash, or its first after the last.
    pub next: [u8; 20],
    /// The types at the name whose hash is the owner.
    pub types: TypeBitmap<'a>,
}

impl<'a> Nsec3<'a> {
    /// `None` if the data is malformed, or has an unknown hash or flag (RFC 5155, 8.1 and 8.2).
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (&[1, flags @ (0 | 1), high, low, salt_length], rest) = data.split_first_chunk()?
        else {
            return None;
        };
        let (salt, rest) = rest.split_at_checked(salt_length.into())?;
        let (next, types) = rest.strip_prefix(&[20])?.split_first_chunk()?;
        Some(Self {
            opt_out: flags == 1,
            iterations: u16::from_be_bytes([high, low]),
            salt,
            next: *next,
            types: TypeBitmap::parse(types)?,
        })
    }

    /// The hash that the first label of an NSEC3 record's owner spells.
    pub fn owner_hash(owner: &Name) -> Option<[u8; 20]> {
        let mut label: [u8; 32] = owner.labels().next()?.try_into().ok()?;
        label.make_ascii_uppercase();
        let mut hash = [0; 20];
        BASE32HEX_NOPAD.decode_mut(&label, &mut hash).ok()?;
        Some(hash)
    }
}

/// The NSEC3 hash (RFC 5155, 5) of a name in lower-case wire form.
pub fn nsec3_hash(lower_wire: &[u8], salt: &[u8], iterations: u16) -> [u8; 20] {
    // One buffer and a one-shot digest, since a digest context would be allocated in each round.
    let mut buffer = SmallVec::<[u8; 2 * MAX_NAME + 2]>::new();
    let mut round = |input: &[u8]| {
        buffer.clear();
        buffer.extend_from_slice(input);
        buffer.extend_from_slice(salt);
        let mut hash = [0; 20];
        hash.copy_from_slice(digest(&SHA1_FOR_LEGACY_USE_ONLY, &buffer).as_ref());
        hash
    };
    let first = round(lower_wire);
    (0..iterations).fold(first, |hash, _| round(&hash))
}
