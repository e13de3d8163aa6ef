//! Words that may stand for numbers in record data. We read them, and print the numbers.

use crate::zonefile::scalars::{decimal, hexadecimal};

pub(super) type Mnemonics = &'static [(&'static str, u16)];

#[rustfmt::skip]
pub(super) const ALGORITHMS: Mnemonics = &[
    ("RSAMD5", 1), ("DH", 2), ("DSA", 3), ("ECC", 4), ("RSASHA1", 5), ("NSEC3DSA", 6),
    ("DSA-NSEC3-SHA1", 6), ("NSEC3RSASHA1", 7), ("RSASHA1-NSEC3-SHA1", 7), ("RSASHA256", 8),
    ("RSASHA512", 10), ("ECCGOST", 12), ("ECC-GOST", 12), ("ECDSAP256SHA256", 13),
    ("ECDSA256", 13), ("ECDSAP384SHA384", 14), ("ECDSA384", 14), ("ED25519", 15), ("ED448", 16),
    ("INDIRECT", 252), ("PRIVATEDNS", 253), ("PRIVATEOID", 254),
];

#[rustfmt::skip]
pub(super) const DIGESTS: Mnemonics = &[
    ("SHA-1", 1), ("SHA1", 1), ("SHA-256", 2), ("SHA256", 2), ("GOST", 3), ("SHA-384", 4),
    ("SHA384", 4),
];

#[rustfmt::skip]
pub(super) const KEY_PROTOCOLS: Mnemonics = &[
    ("NONE", 0), ("TLS", 1), ("EMAIL", 2), ("DNSSEC", 3), ("IPSEC", 4), ("ALL", 255),
];

#[rustfmt::skip]
pub(super) const CERTIFICATES: Mnemonics = &[
    ("PKIX", 1), ("SPKI", 2), ("PGP", 3), ("IPKIX", 4), ("ISPKI", 5), ("IPGP", 6), ("ACPKIX", 7),
    ("IACPKIX", 8), ("URI", 253), ("OID", 254),
];

pub(super) const SCHEMES: Mnemonics = &[("NOTIFY", 1)];

pub(super) const IP_PROTOCOLS: Mnemonics = &[("ICMP", 1), ("TCP", 6), ("UDP", 17)];

/// The services seen in WKS records. A fixed list reads the same on every host.
#[rustfmt::skip]
pub(super) const SERVICES: Mnemonics = &[
    ("tcpmux", 1), ("echo", 7), ("discard", 9), ("systat", 11), ("daytime", 13), ("netstat", 15),
    ("qotd", 17), ("chargen", 19), ("ftp-data", 20), ("ftp", 21), ("ssh", 22), ("telnet", 23),
    ("smtp", 25), ("mail", 25), ("time", 37), ("whois", 43), ("nicname", 43), ("tacacs", 49),
    ("domain", 53), ("bootps", 67), ("bootpc", 68), ("tftp", 69), ("gopher", 70), ("finger", 79),
    ("http", 80), ("www", 80), ("kerberos", 88), ("pop3", 110), ("sunrpc", 111), ("auth", 113),
    ("ident", 113), ("nntp", 119), ("ntp", 123), ("netbios-ns", 137), ("netbios-dgm", 138),
    ("netbios-ssn", 139), ("imap", 143), ("imap2", 143), ("snmp", 161), ("snmp-trap", 162),
    ("bgp", 179), ("ldap", 389), ("https", 443), ("submissions", 465), ("exec", 512),
    ("login", 513), ("who", 513), ("shell", 514), ("syslog", 514), ("printer", 515), ("talk", 517),
    ("route", 520), ("uucp", 540), ("submission", 587), ("ldaps", 636), ("domain-s", 853),
    ("rsync", 873), ("ftps", 990), ("imaps", 993), ("pop3s", 995),
];

/// RFC 2535, 7.1, and the later flags of RFC 4034 and RFC 5011.
#[rustfmt::skip]
const KEY_FLAGS: Mnemonics = &[
    ("NOCONF", 0x4000), ("NOAUTH", 0x8000), ("NOKEY", 0xc000), ("FLAG2", 0x2000),
    ("EXTEND", 0x1000), ("FLAG4", 0x0800), ("FLAG5", 0x0400), ("USER", 0), ("ZONE", 0x0100),
    ("HOST", 0x0200), ("NTYP3", 0x0300), ("FLAG8", 0x0080), ("REVOKE", 0x0080), ("FLAG9", 0x0040),
    ("FLAG10", 0x0020), ("FLAG11", 0x0010), ("KSK", 1), ("SEP", 1),
];

fn find(table: Mnemonics, word: &[u8]) -> Option<u16> {
    let mut entries = table.iter();
    let found = entries.find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(word));
    found.map(|&(_, number)| number)
}

/// A number, or a word of `table`.
pub(super) fn code<T: TryFrom<u32>>(table: Mnemonics, word: &[u8]) -> Option<T> {
    let number = decimal(word).or_else(|| find(table, word).map(u32::from))?;
    number.try_into().ok()
}

/// A decimal or hexadecimal number, or flags joined by `|`.
pub(super) fn key_flags(word: &[u8]) -> Option<u16> {
    if let [b'0', b'x' | b'X', digits @ ..] = word {
        return hexadecimal(digits, 4)?.try_into().ok();
    }
    let mut parts = word.split(|&byte| byte == b'|');
    parts.try_fold(0, |flags, part| Some(flags | code::<u16>(KEY_FLAGS, part)?))
}
