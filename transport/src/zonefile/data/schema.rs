//! The fields of each record type.

use super::mnemonics::{self, Mnemonics};
use crate::Type;

#[derive(Clone, Copy)]
pub(super) enum Field {
    U8,
    U16,
    U32,
    /// Seconds, with or without units.
    Period,
    Timestamp,
    Code8(Mnemonics),
    Code16(Mnemonics),
    KeyFlags,
    RecordType,
    Domain,
    /// Any number of names.
    Domains,
    Ipv4,
    Ipv6,
    /// This many bytes, joined by hyphens.
    Eui(usize),
    /// Four 16-bit groups, joined by colons.
    Locator,
    /// A string with a length byte.
    Text,
    OptionalText,
    /// One or more strings.
    Texts,
    /// Letters and digits with a length byte.
    Tag,
    /// A string that runs to the end of the data.
    LongText,
    Hex,
    OptionalHex,
    Base64,
    OptionalBase64,
    /// Base 64, or `-` for nothing.
    Base64OrDash,
    Salt,
    HashedName,
    Types,
    NxtTypes,
    Ports,
    Location,
    Prefixes,
    Nsap,
    Atma,
    A6,
    /// The gateway's type, the key's algorithm and the gateway.
    Gateway,
    /// The discovery bit, the relay's type and the relay.
    Relay,
    /// The algorithm, tag and key of HIP.
    HostIdentity,
    ServiceParameters,
}

impl Field {
    /// Whether some valid wire forms have no text of their own: padding, or a later version.
    pub(super) fn may_lack_text(self) -> bool {
        use Field::*;
        matches!(
            self,
            NxtTypes | Ports | Location | Prefixes | Atma | A6 | Relay | ServiceParameters
        )
    }
}

/// Each field with its name in messages, or `None` for a type that has no text form.
#[inline]
#[rustfmt::skip]
pub(super) fn of(rtype: Type) -> Option<&'static [(&'static str, Field)]> {
    use Field::*;
    const ALGORITHM: (&str, Field) = ("algorithm", Code8(mnemonics::ALGORITHMS));
    const PROTOCOL: (&str, Field) = ("protocol", Code8(mnemonics::KEY_PROTOCOLS));
    const PREFERENCE: (&str, Field) = ("preference", U16);
    const KEY_TAG: (&str, Field) = ("key tag", U16);
    const TARGET: (&str, Field) = ("target", Domain);
    const TYPES: (&str, Field) = ("type list", Types);
    Some(match rtype {
        Type::A => &[("address", Ipv4)],
        Type::AAAA => &[("address", Ipv6)],
        Type::NS | Type::CNAME | Type::DNAME | Type::PTR | Type::NSAP_PTR
        | Type::MD | Type::MF | Type::MB | Type::MG | Type::MR => &[TARGET],
        Type::SOA => &[
            ("primary server", Domain), ("mailbox", Domain), ("serial", U32), ("refresh", Period),
            ("retry", Period), ("expiry", Period), ("minimum", Period),
        ],
        Type::MX | Type::RT | Type::KX | Type::LP => &[PREFERENCE, TARGET],
        Type::TXT | Type::SPF | Type::NINFO | Type::AVC | Type::RESINFO | Type::WALLET => {
            &[("text", Texts)]
        }
        Type::SRV => &[("priority", U16), ("weight", U16), ("port", U16), TARGET],
        Type::SVCB | Type::HTTPS => {
            &[("priority", U16), TARGET, ("parameter list", ServiceParameters)]
        }
        Type::CAA => &[("flags field", U8), ("tag", Tag), ("value", LongText)],
        Type::URI => &[("priority", U16), ("weight", U16), ("target", LongText)],
        Type::NAPTR => &[
            ("order", U16), PREFERENCE, ("flags field", Text), ("service", Text),
            ("regular expression", Text), ("replacement", Domain),
        ],

        Type::DNSKEY | Type::CDNSKEY | Type::RKEY => {
            &[("flags field", KeyFlags), PROTOCOL, ALGORITHM, ("key", Base64)]
        }
        Type::KEY => &[("flags field", KeyFlags), PROTOCOL, ALGORITHM, ("key", OptionalBase64)],
        Type::DS | Type::CDS | Type::TA | Type::DLV => {
            &[KEY_TAG, ALGORITHM, ("digest type", Code8(mnemonics::DIGESTS)), ("digest", Hex)]
        }
        Type::RRSIG | Type::SIG => &[
            ("covered type", RecordType), ALGORITHM, ("label count", U8), ("original TTL", U32),
            ("expiration", Timestamp), ("inception", Timestamp), KEY_TAG, ("signer", Domain),
            ("signature", Base64),
        ],
        Type::NSEC => &[("next name", Domain), TYPES],
        Type::NSEC3 => &[
            ("hash algorithm", U8), ("flags field", U8), ("iteration count", U16), ("salt", Salt),
            ("next hash", HashedName), TYPES,
        ],
        Type::NSEC3PARAM => {
            &[("hash algorithm", U8), ("flags field", U8), ("iteration count", U16), ("salt", Salt)]
        }
        Type::CSYNC => &[("serial", U32), ("flags field", U16), TYPES],
        Type::DSYNC => {
            &[("type", RecordType), ("scheme", Code8(mnemonics::SCHEMES)), ("port", U16), TARGET]
        }
        Type::ZONEMD => &[("serial", U32), ("scheme", U8), ("hash algorithm", U8), ("digest", Hex)],

        Type::TLSA | Type::SMIMEA => {
            &[("usage", U8), ("selector", U8), ("matching type", U8), ("certificate data", Hex)]
        }
        Type::SSHFP => &[("algorithm", U8), ("fingerprint type", U8), ("fingerprint", OptionalHex)],
        Type::CERT => &[
            ("certificate type", Code16(mnemonics::CERTIFICATES)), KEY_TAG, ALGORITHM,
            ("certificate", Base64),
        ],
        Type::IPSECKEY => &[("precedence", U8), ("gateway", Gateway), ("key", OptionalBase64)],
        Type::HIP => &[("host identity", HostIdentity), ("rendezvous server", Domains)],
        Type::OPENPGPKEY | Type::DHCID | Type::HHIT | Type::BRID => &[("data", Base64)],

        Type::HINFO => &[("CPU", Text), ("operating system", Text)],
        Type::MINFO => &[("mailbox", Domain), ("error mailbox", Domain)],
        Type::RP => &[("mailbox", Domain), ("text's name", Domain)],
        Type::AFSDB => &[("subtype", U16), TARGET],
        Type::LOC => &[("location", Location)],
        Type::APL => &[("prefix list", Prefixes)],
        Type::AMTRELAY => &[("precedence", U8), ("relay", Relay)],
        Type::EUI48 => &[("address", Eui(6))],
        Type::EUI64 => &[("address", Eui(8))],
        Type::NID | Type::L64 => &[PREFERENCE, ("locator", Locator)],
        Type::L32 => &[PREFERENCE, ("locator", Ipv4)],

        Type::WKS => {
            &[("address", Ipv4), ("protocol", Code8(mnemonics::IP_PROTOCOLS)), ("port list", Ports)]
        }
        Type::X25 => &[("address", Text)],
        Type::ISDN => &[("address", Text), ("subaddress", OptionalText)],
        Type::NSAP => &[("address", Nsap)],
        Type::ATMA => &[("address", Atma)],
        Type::PX => &[PREFERENCE, ("RFC 822 name", Domain), ("X.400 name", Domain)],
        Type::GPOS => &[("longitude", Text), ("latitude", Text), ("altitude", Text)],
        Type::NXT => &[("next name", Domain), ("type list", NxtTypes)],
        Type::EID | Type::NIMLOC => &[("data", Hex)],
        Type::A6 => &[("address", A6)],
        Type::SINK => &[("meaning", U8), ("coding", U8), ("subcoding", U8), ("data", OptionalBase64)],
        Type::TALINK => &[("previous name", Domain), ("next name", Domain)],
        Type::DOA => &[
            ("enterprise", U32), ("type", U32), ("location", U8), ("media type", Text),
            ("data", Base64OrDash),
        ],
        _ => return None,
    })
}
