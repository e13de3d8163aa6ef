//! The protected zones as the query path sees them: an immutable table, swapped as a whole.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use foldhash::HashMap;
use transport::{Name, Record, Type, suffixes};

use crate::claim::{Node, Server};
use crate::standing::Standing;

/// Seconds for which records made from a claim may be cached.
pub(crate) const CLAIM_TTL: u32 = 300;

/// Where one member takes pinned queries.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Contact {
    pub(crate) node: Node,
    pub(crate) addresses: Vec<SocketAddr>,
}

/// A zone with a standing claim.
#[derive(Debug, PartialEq, Eq)]
pub struct Zone {
    name: Name,
    disputed: bool,
    anchor: Vec<Record>,
    fallback: Vec<IpAddr>,
    allow_plain: bool,
    pub(crate) answers_differ: bool,
    pub(crate) contacts: Vec<Arc<Contact>>,
    /// What a referral to it lists. None unless a member's key is verified.
    pub(crate) referral: Vec<Server>,
}

impl Zone {
    pub(crate) fn new(standing: &Standing) -> Self {
        let Standing { claim, members, .. } = standing;
        let key =
            |data: &Vec<u8>| Record::new(claim.zone.clone(), Type::DNSKEY, CLAIM_TTL, &data[..]);
        let contacts = members.iter().map(|member| {
            let with_port = |address: &IpAddr| SocketAddr::new(*address, member.port);
            Arc::new(Contact {
                node: member.node.clone(),
                addresses: member.addresses.iter().map(with_port).collect(),
            })
        });
        let plain = claim.allow_plain || !standing.anchor.is_empty();
        let addresses = members.iter().flat_map(|m| m.addresses.iter().copied());
        let mut fallback: Vec<IpAddr> = addresses.chain(claim.addresses()).collect();
        fallback.sort_unstable();
        fallback.dedup();
        let with_glue = |server: &Server| {
            let member = members.iter().find(|m| m.node.name == server.name);
            let addresses = member.map_or(&server.addresses, |member| &member.addresses);
            Server::new(server.name.clone(), addresses.clone())
        };
        let servers = claim.servers.iter().filter(|_| standing.is_verified());
        Self {
            name: claim.zone.clone(),
            disputed: standing.disputed,
            anchor: standing.anchor.iter().map(key).collect(),
            fallback: if plain { fallback } else { Vec::new() },
            allow_plain: claim.allow_plain,
            answers_differ: claim.answers_differ,
            contacts: contacts.collect(),
            referral: servers.map(with_glue).collect(),
        }
    }

    /// The zone's apex, in lower case.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Whether its parent disagrees with the claim.
    pub fn is_disputed(&self) -> bool {
        self.disputed
    }

    /// How many members serve it.
    pub fn member_count(&self) -> usize {
        self.contacts.len()
    }

    /// The DNSKEY records that take the place of the parent's DS. With none, the zone is unsigned,
    /// whatever the parent says.
    pub fn anchor(&self) -> &[Record] {
        &self.anchor
    }

    /// Where plain DNS may be tried when no member answers. There is nowhere for an unsigned zone,
    /// unless its claim allows that.
    pub fn fallback(&self) -> &[IpAddr] {
        &self.fallback
    }

    /// Whether the claim allows plain DNS even for answers that are not validated.
    pub fn allows_plain(&self) -> bool {
        self.allow_plain
    }
}

#[derive(Clone, Default)]
pub(crate) struct ZoneTable {
    /// By name in lower-case wire form.
    zones: HashMap<Arc<[u8]>, Arc<Zone>>,
    pub(crate) disputed: usize,
}

impl ZoneTable {
    #[inline]
    pub(crate) fn find(&self, lower_name: &[u8]) -> Option<&Arc<Zone>> {
        suffixes(lower_name).find_map(|suffix| self.zones.get(suffix))
    }

    pub(crate) fn get(&self, zone: &Name) -> Option<&Arc<Zone>> {
        self.zones.get(zone.to_lowercase().as_wire())
    }

    pub(crate) fn len(&self) -> usize {
        self.zones.len()
    }

    pub(crate) fn set(&mut self, name: &Name, zone: Option<Zone>) {
        let name = name.to_lowercase();
        let old = self.zones.remove(name.as_wire());
        self.disputed -= usize::from(old.is_some_and(|old| old.disputed));
        if let Some(zone) = zone {
            self.disputed += usize::from(zone.disputed);
            self.zones.insert(name.as_wire().into(), Arc::new(zone));
        }
    }
}
