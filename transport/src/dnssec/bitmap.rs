//! The list of types in an NSEC or NSEC3 record (RFC 4034, 4.1.2).

use std::iter;

use crate::Type;

/// Bytes that hold a bit for each of the 256 types in a window.
const WINDOW: usize = 32;

/// The types that exist at a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TypeBitmap<'a>(&'a [u8]);

impl<'a> TypeBitmap<'a> {
    /// `None` if a window is cut short, too long or out of order.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (mut length, mut last) = (0, None);
        for (number, bits) in windows(bytes) {
            if bits.len() > WINDOW || last.replace(number) >= Some(number) {
                return None;
            }
            length += 2 + bits.len();
        }
        (length == bytes.len()).then_some(Self(bytes))
    }

    /// The wire form of a list of types, given in any order.
    pub fn encode(types: impl IntoIterator<Item = Type>) -> Vec<u8> {
        let mut types: Vec<[u8; 2]> = types.into_iter().map(|t| t.0.to_be_bytes()).collect();
        types.sort_unstable();
        let mut bytes = Vec::new();
        for window in types.chunk_by(|a, b| a[0] == b[0]) {
            let (mut bits, mut last) = ([0; WINDOW], 0);
            for [_, low] in window {
                last = low / 8;
                bits[usize::from(last)] |= 0x80 >> (low % 8);
            }
            bytes.extend([window[0][0], last + 1]);
            bytes.extend(&bits[..=usize::from(last)]);
        }
        bytes
    }

    /// Whether the type is listed.
    pub fn contains(self, rtype: Type) -> bool {
        let [high, low] = rtype.0.to_be_bytes();
        windows(self.0)
            .find(|(number, _)| *number == high)
            .and_then(|(_, bits)| bits.get(usize::from(low / 8)))
            .is_some_and(|byte| byte & (0x80 >> (low % 8)) != 0)
    }

    /// The types that are listed, in ascending order.
    pub fn types(self) -> impl Iterator<Item = Type> {
        windows(self.0).flat_map(|(high, bits)| {
            let all = (0..=u8::MAX).take(bits.len() * 8);
            all.filter(move |low| bits[usize::from(low / 8)] & (0x80 >> (low % 8)) != 0)
                .map(move |low| Type(u16::from_be_bytes([high, low])))
        })
    }

    /// Whether no type is listed, as for an empty non-terminal in NSEC3.
    pub fn is_empty(self) -> bool {
        windows(self.0).all(|(_, bits)| bits.iter().all(|byte| *byte == 0))
    }

    /// Whether this is the parent's side of a zone cut.
    pub fn is_delegation(self) -> bool {
        self.contains(Type::NS) && !self.contains(Type::SOA)
    }
}

fn windows(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    iter::from_fn(move || {
        let (&[number, length], rest) = bytes.split_first_chunk()?;
        let (bits, rest) = rest.split_at_checked(length.into())?;
        bytes = rest;
        Some((number, bits))
    })
}
