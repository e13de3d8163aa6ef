//! What a server says of a zone that it serves.

use std::fmt;
use std::net::IpAddr;

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};
use transport::Name;

/// NS names in a claim. The largest real NS sets have 13.
pub(crate) const MAX_SERVERS: usize = 32;
/// Addresses of one server.
pub(crate) const MAX_ADDRESSES: usize = 16;
/// Keys, and further DS records. Two signers that both roll their algorithm need 12.
const MAX_KEYS: usize = 16;
/// Signatures over a key set. Each costs a public-key operation.
pub(crate) const MAX_SIGNATURES: usize = 8;
/// Bytes in a key, DS or signature. RSA with 4,096 bits needs under 800.
const MAX_RECORD: usize = 1024;
/// Bytes in a claim, which is kept for each zone and repeated in reports.
const MAX_CLAIM: usize = 8192;

/// The SHA-256 of a node's public key.
pub(crate) type Fingerprint = [u8; 32];

/// A member of the overlay.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub(crate) struct Node {
    pub(crate) name: Name,
    pub(crate) key: Fingerprint,
}

impl Node {
    pub(crate) fn key_text(&self) -> String {
        format!("sha256:{}", data_encoding::HEXLOWER.encode(&self.key))
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.key_text())
    }
}

/// One of a zone's nameservers.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Server {
    /// The target of the NS record.
    pub name: Name,
    /// Its addresses, where they are given with it.
    pub addresses: Vec<IpAddr>,
}

impl Server {
    /// Sorts the addresses and drops repeats.
    pub fn new(name: Name, mut addresses: Vec<IpAddr>) -> Self {
        addresses.sort_unstable();
        addresses.dedup();
        Self {
            name: name.to_lowercase(),
            addresses,
        }
    }
}

/// Lists are sorted, so that servers with the same zone data make equal claims.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Claim {
    pub(crate) zone: Name,
    /// Only names inside the zone have addresses: the zone does not speak for others.
    pub(crate) servers: Vec<Server>,
    /// The data of the apex's DNSKEY records. None: the zone is unsigned.
    pub(crate) keys: Vec<Vec<u8>>,
    /// CDS and standby DS data. The parent may list these, but they are no trust anchors.
    pub(crate) spare_ds: Vec<Vec<u8>>,
    pub(crate) allow_plain: bool,
    pub(crate) answers_differ: bool,
}

/// A claim as announced. Signatures stay outside the claim, so that signing anew changes nothing.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Offer {
    pub(crate) claim: Claim,
    /// The data of the RRSIG records over the key set.
    pub(crate) signatures: Vec<Vec<u8>>,
}

impl Claim {
    pub(crate) fn server(&self, name: &Name) -> Option<&Server> {
        self.servers.iter().find(|server| server.name == *name)
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        let servers = self.servers.iter();
        servers.flat_map(|server| server.addresses.iter().copied())
    }

    /// The limit or rule of form that it breaks, if any.
    pub(crate) fn flaw(&self) -> Option<String> {
        let foreign = |s: &Server| !s.addresses.is_empty() && !s.name.is_within(&self.zone);
        let sorted = self.servers.is_sorted_by(|a, b| a.name < b.name)
            && self.servers.iter().all(|s| is_set(&s.addresses))
            && is_set(&self.keys)
            && is_set(&self.spare_ds);
        let addresses = self.servers.iter().map(|s| s.addresses.len()).max();
        let sizes = [
            (self.servers.len(), MAX_SERVERS, "NS records"),
            (
                addresses.unwrap_or(0),
                MAX_ADDRESSES,
                "addresses for one server",
            ),
            (self.keys.len(), MAX_KEYS, "DNSKEY records"),
            (self.spare_ds.len(), MAX_KEYS, "CDS and standby DS records"),
            (crate::codec::size(self), MAX_CLAIM, "bytes in its claim"),
        ];
        if let Some((_, limit, what)) = sizes.iter().find(|(size, limit, _)| size > limit) {
            Some(format!("it has more than {limit} {what}"))
        } else if !self.keys.iter().chain(&self.spare_ds).all(|d| fits(d)) {
            Some("a DNSKEY or DS record is too short or too long".into())
        } else if !sorted || self.servers.iter().any(foreign) {
            Some("the claim is not in canonical form".into())
        } else {
            None
        }
    }
}

impl Offer {
    pub(crate) fn flaw(&self) -> Option<String> {
        if self.signatures.len() > MAX_SIGNATURES || !self.signatures.iter().all(|s| fits(s)) {
            return Some(format!(
                "its DNSKEY set has a malformed signature, or more than {MAX_SIGNATURES}"
            ));
        }
        self.claim.flaw()
    }
}

fn is_set<T: Ord>(items: &[T]) -> bool {
    items.is_sorted_by(|a, b| a < b)
}

fn fits(data: &[u8]) -> bool {
    (5..=MAX_RECORD).contains(&data.len())
}
