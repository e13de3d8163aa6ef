//! A resource record, with its data as bytes.

use std::net::IpAddr;

use super::{Class, Name, Type, embedded_names};

/// A resource record. Names inside `data` are never compressed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Record {
    /// The owner.
    pub name: Name,
    /// The type.
    pub rtype: Type,
    /// The class.
    pub class: Class,
    /// Seconds for which it may be cached.
    pub ttl: u32,
    /// The data in wire form.
    pub data: Vec<u8>,
}

/// The numbers of an SOA record (RFC 1035, 3.3.13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "named as in the RFC")]
pub struct Soa {
    pub serial: u32,
    pub refresh: u32,
    pub retry: u32,
    pub expire: u32,
    pub minimum: u32,
}

impl Soa {
    /// Reads the numbers from uncompressed SOA data.
    pub fn from_data(data: &[u8]) -> Option<Self> {
        let names_end = embedded_names(Type::SOA, data).nth(1)?.end;
        let (&[serial, refresh, retry, expire, minimum], []) = data[names_end..].as_chunks() else {
            return None;
        };
        Some(Self {
            serial: u32::from_be_bytes(serial),
            refresh: u32::from_be_bytes(refresh),
            retry: u32::from_be_bytes(retry),
            expire: u32::from_be_bytes(expire),
            minimum: u32::from_be_bytes(minimum),
        })
    }
}

impl Record {
    /// A record of class IN.
    pub fn new(name: Name, rtype: Type, ttl: u32, data: impl Into<Vec<u8>>) -> Self {
        Self {
            name,
            rtype,
            class: Class::IN,
            ttl,
            data: data.into(),
        }
    }

    /// An A or AAAA record.
    pub fn from_address(name: Name, ttl: u32, address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) => Self::new(name, Type::A, ttl, v4.octets()),
            IpAddr::V6(v6) => Self::new(name, Type::AAAA, ttl, v6.octets()),
        }
    }

    /// The address, if this is a well-formed A or AAAA record.
    pub fn address(&self) -> Option<IpAddr> {
        match self.rtype {
            Type::A => <[u8; 4]>::try_from(&self.data[..]).ok().map(IpAddr::from),
            Type::AAAA => <[u8; 16]>::try_from(&self.data[..]).ok().map(IpAddr::from),
            _ => None,
        }
    }

    /// The first name in the data: the target of an NS, CNAME, DNAME, PTR, MX or SRV record.
    pub fn target(&self) -> Option<Name> {
        let range = embedded_names(self.rtype, &self.data).next()?;
        Some(Name::from_checked(&self.data[range]))
    }

    /// The numbers, if this is a well-formed SOA record.
    pub fn soa(&self) -> Option<Soa> {
        Soa::from_data(&self.data).filter(|_| self.rtype == Type::SOA)
    }

    /// The type that is signed, if this is an RRSIG record.
    pub fn covers(&self) -> Option<Type> {
        let bytes = self
            .data
            .first_chunk()
            .filter(|_| self.rtype == Type::RRSIG)?;
        Some(Type(u16::from_be_bytes(*bytes)))
    }

    /// The data with its names in lower case (RFC 4034, 6.2).
    pub fn canonical_data(&self) -> Vec<u8> {
        let mut data = self.data.clone();
        for range in embedded_names(self.rtype, &self.data) {
            data[range].make_ascii_lowercase();
        }
        data
    }
}
