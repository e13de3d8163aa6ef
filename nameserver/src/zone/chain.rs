//! A signed zone's NSEC or NSEC3 records, in the order that finds the one which covers a name.

use data_encoding::BASE32_DNSSEC;
use transport::Type;
use transport::dnssec::nsec3_hash;

use super::key::{self, Key};
use super::{NameBuffer, Node, Zone};

/// The most that RFC 5155, 10.3 allows. Each denial costs a few hashes of this many rounds.
pub(crate) const MAX_NSEC3_ITERATIONS: u16 = 2500;
const SHA1: u8 = 1;

type Digest = [u8; 20];

/// Neither kind of chain is ever empty.
pub(crate) enum Chain {
    None,
    Nsec(NsecChain),
    Nsec3(Nsec3Chain),
}

pub(crate) struct NsecChain {
    origin_length: usize,
    keys: Vec<u8>,
    links: Vec<NsecLink>,
}

struct NsecLink {
    prefix: u64,
    key_at: usize,
    key_length: u16,
    node: u32,
}

pub(crate) struct Nsec3Chain {
    salt: Box<[u8]>,
    iterations: u16,
    links: Vec<(Digest, u32)>,
    /// Most denials need these two, so they are hashed once.
    origin_length: usize,
    apex: Found,
    apex_wildcard: Found,
}

/// The NSEC3 record that matches a name, or else covers it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Found {
    pub(crate) node: u32,
    pub(crate) matches: bool,
}

impl Chain {
    pub(super) fn of(zone: &Zone) -> Self {
        if !zone.is_signed() {
            return Self::None;
        }
        let announced = zone.apex().rrset(Type::NSEC3PARAM).into_iter();
        let nsec3 = announced
            .flat_map(|set| set.views(&[], false))
            // RFC 5155, 4.1.2: a chain whose NSEC3PARAM has flags is not complete yet.
            .filter(|record| record.data.starts_with(&[SHA1, 0]))
            .filter_map(|record| parameters(record.data))
            .find(|(iterations, _)| *iterations <= MAX_NSEC3_ITERATIONS)
            .and_then(|(iterations, salt)| Nsec3Chain::of(zone, iterations, salt));
        nsec3
            .map(Self::Nsec3)
            .or_else(|| NsecChain::of(zone).map(Self::Nsec))
            .unwrap_or(Self::None)
    }

    pub(crate) fn rtype(&self) -> Type {
        match self {
            Self::Nsec3(_) => Type::NSEC3,
            _ => Type::NSEC,
        }
    }
}

/// The iterations and salt at the start of NSEC3 or NSEC3PARAM data.
pub(crate) fn parameters(data: &[u8]) -> Option<(u16, &[u8])> {
    let (&[SHA1, _, high, low, length], rest) = data.split_first_chunk()? else {
        return None;
    };
    Some((u16::from_be_bytes([high, low]), rest.get(..length.into())?))
}

impl NsecChain {
    fn of(zone: &Zone) -> Option<Self> {
        let origin_length = zone.origin().as_wire().len();
        let (mut keys, mut links, mut key) = (Vec::new(), Vec::new(), Key::new());
        let linked = |node: &Node<'_>| node.is_visible() && node.rrset(Type::NSEC).is_some();
        for node in zone.nodes_from(0).filter(linked) {
            key::write(&mut key, node.name, origin_length);
            links.push(NsecLink {
                prefix: key::prefix(&key),
                key_at: keys.len(),
                key_length: key.len() as u16,
                node: node.offset,
            });
            keys.extend_from_slice(&key);
        }
        (!links.is_empty()).then_some(Self {
            origin_length,
            keys,
            links,
        })
    }

    /// The node whose NSEC record matches or covers a name in the zone.
    pub(crate) fn at_or_before(&self, name: &[u8]) -> u32 {
        let mut key = Key::new();
        key::write(&mut key, name, self.origin_length);
        let prefix = key::prefix(&key);
        let after = self.links.partition_point(|link| {
            let whole = || self.keys[link.key_at..][..link.key_length.into()].cmp(&key);
            link.prefix.cmp(&prefix).then_with(whole).is_le()
        });
        self.links[after.saturating_sub(1)].node
    }
}

impl Nsec3Chain {
    fn of(zone: &Zone, iterations: u16, salt: &[u8]) -> Option<Self> {
        let origin = zone.origin().as_wire();
        let link = |node: Node<'_>| {
            let label = node.name.strip_prefix(&[32])?.strip_suffix(origin)?;
            let mut records = node.rrset(Type::NSEC3)?.views(&[], false);
            let ours = records.any(|record| parameters(record.data) == Some((iterations, salt)));
            let mut digest = Digest::default();
            let decoded = label.len() == 32 && BASE32_DNSSEC.decode_mut(label, &mut digest).is_ok();
            (ours && decoded).then_some((digest, node.offset))
        };
        // Base32hex keeps the order of the digests, so these come sorted.
        let links: Vec<_> = zone.nodes_from(0).filter_map(link).collect();
        links.first()?;
        let mut chain = Self {
            salt: salt.into(),
            iterations,
            links,
            origin_length: origin.len(),
            apex: Found::default(),
            apex_wildcard: Found::default(),
        };
        chain.apex = chain.search(origin);
        chain.apex_wildcard = chain.search_wildcard(origin);
        Some(chain)
    }

    /// `name` is in the zone, and in lower case.
    pub(crate) fn find(&self, name: &[u8]) -> Found {
        if name.len() == self.origin_length {
            self.apex
        } else {
            self.search(name)
        }
    }

    pub(crate) fn covering_wildcard(&self, encloser: &[u8]) -> u32 {
        if encloser.len() == self.origin_length {
            return self.apex_wildcard.node;
        }
        self.search_wildcard(encloser).node
    }

    fn search_wildcard(&self, encloser: &[u8]) -> Found {
        NameBuffer::lower(b"\x01*", encloser).map_or(self.apex, |name| self.search(&name))
    }

    fn search(&self, name: &[u8]) -> Found {
        let digest = nsec3_hash(name, &self.salt, self.iterations);
        let after = self.links.partition_point(|(link, _)| *link <= digest);
        let (link, node) = self.links[after.checked_sub(1).unwrap_or(self.links.len() - 1)];
        Found {
            node,
            matches: link == digest,
        }
    }
}
