//! Where domain names lie inside record data.

use std::ops::Range;

use super::{Name, Type};

/// The offset of the first name in a type's data, and how many follow in a row.
///
/// These are the types whose names may arrive compressed (RFC 3597, 4), or are lower-cased for
/// signing (RFC 4034, 6.2). NSEC is neither (RFC 6840, 5.1).
pub(super) fn name_fields(rtype: Type, data: &[u8]) -> Option<(usize, usize)> {
    Some(match rtype {
        Type::NS | Type::MD | Type::MF | Type::CNAME | Type::MB | Type::MG | Type::MR => (0, 1),
        Type::PTR | Type::NXT | Type::DNAME => (0, 1),
        Type::SOA | Type::MINFO | Type::RP => (0, 2),
        Type::MX | Type::AFSDB | Type::RT | Type::KX => (2, 1),
        Type::PX => (2, 2),
        Type::SRV => (6, 1),
        Type::SIG | Type::RRSIG => (18, 1),
        Type::NAPTR => {
            let after_string = |at: usize, _| at + 1 + usize::from(*data.get(at).unwrap_or(&0));
            ((0..3).fold(4, after_string), 1)
        }
        _ => return None,
    })
}

/// Whether data of a type with [`name_fields`] may have `length` bytes after its last name.
pub(super) fn fits_after_names(rtype: Type, length: usize) -> bool {
    match rtype {
        Type::SOA => length == 20,
        Type::NXT | Type::SIG | Type::RRSIG => true,
        _ => length == 0,
    }
}

/// Whether a sender may compress the type's names: only those of RFC 1035 (RFC 3597, 4).
pub(super) fn is_compressible(rtype: Type) -> bool {
    matches!(rtype.0, 2..=9 | 12 | 14 | 15)
}

/// The ranges of uncompressed `data` that hold the names which DNSSEC signs in lower case.
pub fn embedded_names(rtype: Type, data: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let (mut at, count) = name_fields(rtype, data).unwrap_or((0, 0));
    (0..count).map_while(move |_| {
        let start = at;
        at += Name::wire_length(data.get(start..)?).ok()?;
        Some(start..at)
    })
}
