//! The OPT record (RFC 6891) and Extended DNS Errors (RFC 8914).

use std::borrow::Cow;
use std::iter;

use super::Rcode;

/// The UDP size that avoids fragmentation on nearly every path (DNS Flag Day 2020).
pub const UDP_PAYLOAD: u16 = 1232;

/// Bytes in an OPT record without options.
pub(super) const OPT_FIXED: usize = 11;

/// An option's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EdnsOption(pub u16);

#[allow(missing_docs, reason = "named as in the IANA registry")]
impl EdnsOption {
    pub const NSID: Self = Self(3);
    pub const EXPIRE: Self = Self(9);
    pub const COOKIE: Self = Self(10);
    pub const TCP_KEEPALIVE: Self = Self(11);
    pub const PADDING: Self = Self(12);
    pub const EXTENDED_ERROR: Self = Self(15);
}

/// The code of an Extended DNS Error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ede(pub u16);

#[allow(missing_docs, reason = "named as in the IANA registry")]
impl Ede {
    pub const OTHER: Self = Self(0);
    pub const UNSUPPORTED_DNSKEY_ALGORITHM: Self = Self(1);
    pub const UNSUPPORTED_DS_DIGEST: Self = Self(2);
    pub const STALE_ANSWER: Self = Self(3);
    pub const FORGED_ANSWER: Self = Self(4);
    pub const DNSSEC_INDETERMINATE: Self = Self(5);
    pub const DNSSEC_BOGUS: Self = Self(6);
    pub const SIGNATURE_EXPIRED: Self = Self(7);
    pub const SIGNATURE_NOT_YET_VALID: Self = Self(8);
    pub const DNSKEY_MISSING: Self = Self(9);
    pub const RRSIGS_MISSING: Self = Self(10);
    pub const NO_ZONE_KEY_BIT: Self = Self(11);
    pub const NSEC_MISSING: Self = Self(12);
    pub const CACHED_ERROR: Self = Self(13);
    pub const NOT_READY: Self = Self(14);
    pub const BLOCKED: Self = Self(15);
    pub const FILTERED: Self = Self(17);
    pub const PROHIBITED: Self = Self(18);
    pub const STALE_NXDOMAIN: Self = Self(19);
    pub const NOT_AUTHORITATIVE: Self = Self(20);
    pub const NOT_SUPPORTED: Self = Self(21);
    pub const NO_REACHABLE_AUTHORITY: Self = Self(22);
    pub const NETWORK_ERROR: Self = Self(23);
    pub const INVALID_DATA: Self = Self(24);
    pub const UNSUPPORTED_NSEC3_ITERATIONS: Self = Self(27);
    pub const SYNTHESIZED: Self = Self(29);
}

/// An Extended DNS Error: a code, and the cause in words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExtendedError {
    /// What kind of error it is.
    pub code: Ede,
    /// The cause, for people.
    pub text: Cow<'static, str>,
}

impl ExtendedError {
    /// An error with its cause.
    pub fn new(code: Ede, text: impl Into<Cow<'static, str>>) -> Self {
        Self {
            code,
            text: text.into(),
        }
    }
}

/// The contents of an OPT record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edns {
    /// The largest UDP message that the sender takes.
    pub udp_payload: u16,
    /// Only 0 is defined.
    pub version: u8,
    /// The DO bit.
    pub dnssec_ok: bool,
    /// The options in wire form.
    pub options: Vec<u8>,
}

impl Edns {
    /// Version 0 with [`UDP_PAYLOAD`] and no options.
    pub fn new(dnssec_ok: bool) -> Self {
        Self {
            udp_payload: UDP_PAYLOAD,
            version: 0,
            dnssec_ok,
            options: Vec::new(),
        }
    }

    /// The value of the first option with this code.
    pub fn option(&self, code: EdnsOption) -> Option<&[u8]> {
        find_option(&self.options, code)
    }

    /// Adds an option. `value` must be shorter than 64 KiB.
    pub fn push_option(&mut self, code: EdnsOption, value: &[u8]) {
        write_option(&mut self.options, code, &[value]);
    }

    /// Every Extended DNS Error in the record.
    pub fn errors(&self) -> impl Iterator<Item = ExtendedError> {
        options(&self.options)
            .filter(|(code, _)| *code == EdnsOption::EXTENDED_ERROR)
            .filter_map(|(_, value)| value.split_first_chunk())
            .map(|(code, text)| {
                // RFC 8914, 2: it may end as a C string does.
                let text = text.strip_suffix(&[0]).unwrap_or(text);
                let text = String::from_utf8_lossy(text).into_owned();
                ExtendedError::new(Ede(u16::from_be_bytes(*code)), text)
            })
    }
}

/// The options in `bytes`, up to the first that is cut short.
#[inline]
pub(super) fn options(mut bytes: &[u8]) -> impl Iterator<Item = (EdnsOption, &[u8])> {
    iter::from_fn(move || {
        let ([c0, c1, l0, l1], rest) = bytes.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u16::from_be_bytes([*l0, *l1]).into())?;
        bytes = rest;
        Some((EdnsOption(u16::from_be_bytes([*c0, *c1])), value))
    })
}

#[inline]
pub(super) fn find_option(bytes: &[u8], code: EdnsOption) -> Option<&[u8]> {
    options(bytes)
        .find(|(found, _)| *found == code)
        .map(|(_, value)| value)
}

#[inline]
pub(super) fn options_are_whole(bytes: &[u8]) -> bool {
    options(bytes)
        .map(|(_, value)| 4 + value.len())
        .sum::<usize>()
        == bytes.len()
}

pub(super) fn write_option(out: &mut Vec<u8>, code: EdnsOption, parts: &[&[u8]]) {
    let length: usize = parts.iter().map(|part| part.len()).sum();
    out.extend_from_slice(&code.0.to_be_bytes());
    out.extend_from_slice(&(length as u16).to_be_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

/// An OPT record up to and including its data length.
#[inline]
pub(super) fn opt_head(
    payload: u16,
    rcode: Rcode,
    version: u8,
    dnssec_ok: bool,
    length: usize,
) -> [u8; OPT_FIXED] {
    let ([p0, p1], [l0, l1]) = (payload.to_be_bytes(), (length as u16).to_be_bytes());
    [
        0,
        0,
        41,
        p0,
        p1,
        (rcode.0 >> 4) as u8,
        version,
        u8::from(dnssec_ok) << 7,
        0,
        l0,
        l1,
    ]
}
