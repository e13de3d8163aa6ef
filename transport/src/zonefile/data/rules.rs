//! What a type demands of its data beyond the shape of each field.

use super::service;
use crate::zonefile::Step;
use crate::{Name, Type};

/// Checks data whose fields are known to be in place.
#[inline]
pub(super) fn check(rtype: Type, data: &[u8]) -> Step {
    match (rtype, data) {
        (Type::DS | Type::CDS | Type::TA | Type::DLV, [_, _, _, kind, digest @ ..]) => {
            digest_length(digest.len(), *kind, &[(1, 20), (2, 32), (4, 48)])
        }
        (Type::SSHFP, [_, kind, digest @ ..]) => {
            digest_length(digest.len(), *kind, &[(1, 20), (2, 32)])
        }
        (Type::ZONEMD, [_, _, _, _, _, kind, digest @ ..]) => {
            // RFC 8976, 2.2.4.
            require(digest.len() >= 12, "the digest is shorter than 12 bytes")?;
            digest_length(digest.len(), *kind, &[(1, 48), (2, 64)])
        }
        (Type::NSEC3, [kind, _, _, _, salt, rest @ ..]) => {
            let length = rest.get(usize::from(*salt)).copied().unwrap_or(0);
            digest_length(length.into(), *kind, &[(1, 20)])
        }
        (Type::NSEC, _) => require(
            Name::wire_length(data) != Ok(data.len()),
            "the type list is missing",
        ),
        // RFC 2535, 3.1.2: with both top flags set, there is no key.
        (Type::KEY, [flags, _, _, _, key @ ..]) => require(
            (flags & 0xc0 == 0xc0) == key.is_empty(),
            "there must be a key, unless the flags say NOKEY",
        ),
        (Type::X25, [_, digits @ ..]) => require(
            digits.len() >= 4 && digits.iter().all(u8::is_ascii_digit),
            "the address is not four or more digits",
        ),
        (Type::SVCB | Type::HTTPS, _) => service::check(data),
        _ => Ok(()),
    }
}

pub(super) fn require(holds: bool, cause: &str) -> Step {
    if holds { Ok(()) } else { Err(cause.into()) }
}

/// A digest that lost a piece in copying is the usual way to break a delegation.
fn digest_length(length: usize, kind: u8, lengths: &[(u8, usize)]) -> Step {
    match lengths.iter().find(|(known, _)| *known == kind) {
        Some(&(_, expected)) if expected != length => Err(format!(
            "a digest of type {kind} has {expected} bytes, but this one has {length}"
        )),
        _ => Ok(()),
    }
}
