//! The numbers in a header or record, with their IANA mnemonics.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign};

macro_rules! registry {
    ($(#[$doc:meta])* $name:ident($int:ty), $prefix:literal: $($mnemonic:ident = $value:literal,)*) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub $int);

        #[allow(missing_docs, reason = "named as in the IANA registry")]
        impl $name {
            $(pub const $mnemonic: Self = Self($value);)*
        }

        impl $name {
            /// Reads a mnemonic in any letter case, or the numeric form of RFC 3597.
            pub fn from_text(text: &[u8]) -> Option<Self> {
                let mut buffer = [0; 16];
                let upper = buffer.get_mut(..text.len())?;
                for (to, from) in upper.iter_mut().zip(text) {
                    *to = if *from == b'-' { b'_' } else { from.to_ascii_uppercase() };
                }
                $(if upper == stringify!($mnemonic).as_bytes() {
                    return Some(Self::$mnemonic);
                })*
                let digits = upper.strip_prefix($prefix.as_bytes())?;
                if !digits.iter().all(u8::is_ascii_digit) {
                    return None;
                }
                str::from_utf8(digits).ok()?.parse().ok().map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($value => f.pad(&stringify!($mnemonic).replace('_', "-")),)*
                    other => f.pad(&format!("{}{other}", $prefix)),
                }
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}

registry! {
    /// A record or query type.
    Type(u16), "TYPE":
    A = 1, NS = 2, MD = 3, MF = 4, CNAME = 5, SOA = 6, MB = 7, MG = 8, MR = 9, NULL = 10,
    WKS = 11, PTR = 12, HINFO = 13, MINFO = 14, MX = 15, TXT = 16, RP = 17, AFSDB = 18,
    X25 = 19, ISDN = 20, RT = 21, NSAP = 22, NSAP_PTR = 23, SIG = 24, KEY = 25, PX = 26,
    GPOS = 27, AAAA = 28, LOC = 29, NXT = 30, EID = 31, NIMLOC = 32, SRV = 33, ATMA = 34,
    NAPTR = 35, KX = 36, CERT = 37, A6 = 38, DNAME = 39, SINK = 40, OPT = 41, APL = 42, DS = 43,
    SSHFP = 44, IPSECKEY = 45, RRSIG = 46, NSEC = 47, DNSKEY = 48, DHCID = 49, NSEC3 = 50,
    NSEC3PARAM = 51, TLSA = 52, SMIMEA = 53, HIP = 55, NINFO = 56, RKEY = 57, TALINK = 58,
    CDS = 59, CDNSKEY = 60, OPENPGPKEY = 61, CSYNC = 62, ZONEMD = 63, SVCB = 64, HTTPS = 65,
    DSYNC = 66, HHIT = 67, BRID = 68, SPF = 99, UINFO = 100, UID = 101, GID = 102, UNSPEC = 103,
    NID = 104, L32 = 105, L64 = 106, LP = 107, EUI48 = 108, EUI64 = 109, NXNAME = 128,
    TKEY = 249, TSIG = 250, IXFR = 251, AXFR = 252, MAILB = 253, MAILA = 254, ANY = 255,
    URI = 256, CAA = 257, AVC = 258, DOA = 259, AMTRELAY = 260, RESINFO = 261, WALLET = 262,
    TA = 32768, DLV = 32769,
}

registry! {
    /// A record or query class.
    Class(u16), "CLASS":
    IN = 1, CH = 3, HS = 4, NONE = 254, ANY = 255,
}

registry! {
    /// The kind of a message.
    Opcode(u8), "OPCODE":
    QUERY = 0, NOTIFY = 4, UPDATE = 5,
}

registry! {
    /// A response code, with the upper bits that EDNS carries.
    Rcode(u16), "RCODE":
    NOERROR = 0, FORMERR = 1, SERVFAIL = 2, NXDOMAIN = 3, NOTIMP = 4, REFUSED = 5, YXDOMAIN = 6,
    NOTAUTH = 9, NOTZONE = 10, BADVERS = 16, BADCOOKIE = 23,
}

impl Type {
    /// Whether the type belongs to queries or messages only, never to a zone (RFC 6895, 3.1).
    pub fn is_meta(self) -> bool {
        matches!(self.0, 0 | 41 | 128..=255)
    }
}

impl Rcode {
    /// Whether a reply with this code tells what is at the name asked for, and is no mere error.
    /// YXDOMAIN comes with the DNAME that made the name too long (RFC 6672, 2.2).
    #[inline]
    pub fn speaks_of_name(self) -> bool {
        matches!(self, Self::NOERROR | Self::NXDOMAIN | Self::YXDOMAIN)
    }
}

/// The one-bit flags of a header, in their wire positions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(pub u16);

#[allow(missing_docs, reason = "named as in RFC 1035 and RFC 4035")]
impl Flags {
    pub const NONE: Self = Self(0);
    pub const QR: Self = Self(0x8000);
    pub const AA: Self = Self(0x0400);
    pub const TC: Self = Self(0x0200);
    pub const RD: Self = Self(0x0100);
    pub const RA: Self = Self(0x0080);
    pub const AD: Self = Self(0x0020);
    pub const CD: Self = Self(0x0010);
}

impl Flags {
    /// Whether every flag of `other` is set.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// Splits the second word of a header.
    #[inline]
    pub(crate) fn split(word: u16) -> (Self, Opcode, Rcode) {
        (
            Self(word & 0x87b0),
            Opcode((word >> 11) as u8 & 15),
            Rcode(word & 15),
        )
    }

    /// Makes the second word of a header.
    #[inline]
    pub(crate) fn join(self, opcode: Opcode, rcode: Rcode) -> u16 {
        self.0 | u16::from(opcode.0 & 15) << 11 | rcode.0 & 15
    }
}

impl BitOr for Flags {
    type Output = Self;
    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Flags {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Flags {
    type Output = Self;
    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}
