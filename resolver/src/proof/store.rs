//! Validated links, kept to deny other names without asking (RFC 8198).

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::RwLock;
use transport::dnssec::{Budget, Verified};
use transport::{Name, Record, Type};

use super::link::{HashedLink, Place, PlainLink};
use super::reply::Proofs;
use super::search::Search;
use crate::cache::Answer;

/// Every miss in a stored zone is hashed, whether or not that helps, so it must be cheap.
const MAX_STORED_ITERATIONS: u16 = 12;
/// What a record with its signature costs beside their data: names, and nodes of the maps.
const OVERHEAD: u64 = 640;

/// A bounded store of links. The oldest goes first.
pub(crate) struct Denials {
    zones: RwLock<Zones>,
    /// A copy of `Zones::bytes`, to be read without the lock.
    bytes: AtomicU64,
}

#[derive(Default)]
struct Zones {
    by_name: HashMap<Name, Zone>,
    by_age: BTreeMap<u64, (Name, Position)>,
    next_serial: u64,
    bytes: u64,
    capacity: u64,
}

/// The links of one chain, of which there is at least one.
pub(super) struct Zone {
    /// Absent while all the links came with answers from wildcards.
    pub(super) soa: Option<Held>,
    pub(super) parameters: Parameters,
    pub(super) links: BTreeMap<Position, Held>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Position {
    Name(Name),
    Hash([u8; 20]),
}

#[derive(Clone)]
pub(super) struct Held {
    pub(super) record: Record,
    pub(super) signature: Record,
    pub(super) expires: u32,
    serial: u64,
}

impl Held {
    /// `None` unless the record can stand alone beside its signature.
    fn new(set: &Verified<'_>, expires: u32) -> Option<Self> {
        let ([record], None) = (set.records(), set.wildcard()) else {
            return None;
        };
        Some(Self {
            record: record.clone(),
            signature: set.signature().clone(),
            expires,
            serial: 0,
        })
    }

    fn size(&self) -> u64 {
        (self.record.data.len() + self.signature.data.len()) as u64 + OVERHEAD
    }
}

impl Denials {
    pub(crate) fn new(bytes: u64) -> Self {
        let denials = Self {
            zones: RwLock::default(),
            bytes: AtomicU64::new(0),
        };
        denials.resize(bytes);
        denials
    }

    pub(crate) fn resize(&self, bytes: u64) {
        self.change(|zones| zones.capacity = bytes);
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// Forgets whatever could deny a name at or below `name`: the zones there, and each zone above
    /// whose links say that the name does not exist, or is its own.
    pub(crate) fn flush(&self, name: &Name) {
        self.change(|zones| {
            let concerned = zones.by_name.iter().filter(|(apex, zone)| {
                apex.is_within(name) || name.is_below(apex) && !zone.delegates(apex, name)
            });
            let concerned: Vec<Name> = concerned.map(|(apex, _)| apex.clone()).collect();
            concerned.iter().for_each(|apex| zones.remove_zone(apex));
        });
    }

    /// Keeps the links of a secure reply for at most `ttl` seconds.
    pub(crate) fn insert(&self, proofs: &Proofs<'_>, now: u32, ttl: u32) {
        let expires = now.saturating_add(ttl.min(proofs.ttl()));
        let is_soa = |set: &&Verified<'_>| set.records()[0].rtype == Type::SOA;
        let soa = proofs.sets.iter().find(is_soa);
        for set in proofs.sets.iter().filter(|_| expires > now) {
            if let Some(link) = Held::new(set, expires)
                && let Some((position, parameters)) = position(&proofs.zone, &link.record)
            {
                let zone = Zone {
                    soa: soa.and_then(|soa| Held::new(soa, expires)),
                    parameters,
                    links: BTreeMap::new(),
                };
                self.change(|zones| zones.insert(&proofs.zone, zone, position, link));
            }
        }
    }

    /// The secure denial that follows from the links of a zone at or below `floor`, if one does.
    pub(crate) fn synthesise(
        &self,
        name: &Name,
        qtype: Type,
        floor: &Name,
        now: u32,
        budget: &mut Budget,
    ) -> Option<Answer> {
        if self.bytes() == 0 || qtype.is_meta() {
            return None;
        }
        let zones = self.zones.read();
        let holders = name.ancestors().skip(usize::from(qtype == Type::DS));
        let mut holders = holders.take_while(|holder| holder.is_within(floor));
        let (apex, zone) = holders.find_map(|holder| zones.by_name.get_key_value(&holder))?;
        Search::new(apex, zone, now, budget).denial(name, qtype)
    }

    /// The link that shows the wildcard below `encloser` to be the closest match for `name`, so that
    /// its records, validated by `zone`, can answer (RFC 8198, 5.3).
    pub(crate) fn wildcard(
        &self,
        name: &Name,
        encloser: &Name,
        zone: &Name,
        now: u32,
        budget: &mut Budget,
    ) -> Option<Vec<Record>> {
        let zones = self.zones.read();
        Search::new(zone, zones.by_name.get(zone)?, now, budget).wildcard(name, encloser)
    }

    fn change(&self, change: impl FnOnce(&mut Zones)) {
        let mut zones = self.zones.write();
        change(&mut zones);
        while zones.bytes > zones.capacity
            && let Some((_, (zone, position))) = zones.by_age.pop_first()
        {
            zones.remove_link(&zone, &position);
        }
        self.bytes.store(zones.bytes, Relaxed);
    }
}

/// The iterations and the salt, if a chain is of NSEC3 records.
type Parameters = Option<(u16, Vec<u8>)>;

/// Where a record lies in which chain, if it is a link that is worth keeping.
fn position(zone: &Name, record: &Record) -> Option<(Position, Parameters)> {
    if let Some(link) = HashedLink::new(zone, record) {
        let (iterations, salt) = link.parameters();
        let position = Position::Hash(link.owner());
        return (iterations <= MAX_STORED_ITERATIONS)
            .then(|| (position, Some((iterations, salt.to_vec()))));
    }
    let link = PlainLink::new(record.name.clone(), record)?;
    (!link.is_compact()).then(|| (Position::Name(record.name.clone()), None))
}

impl Zone {
    /// Whether a link shows a zone cut above `name`.
    fn delegates(&self, apex: &Name, name: &Name) -> bool {
        let mut budget = Budget::new();
        let mut search = Search::new(apex, self, 0, &mut budget);
        let mut between = name.ancestors().skip(1).take_while(|n| n.is_below(apex));
        between.any(|above| {
            matches!(search.find(&above), Some((Place::Exists(types), _)) if types.is_delegation())
        })
    }
}

impl Zones {
    /// Adds `link`. `fresh` holds any SOA that came with it, and no links.
    fn insert(&mut self, apex: &Name, mut fresh: Zone, position: Position, mut link: Held) {
        if let Some(zone) = self.by_name.get_mut(apex)
            && zone.parameters == fresh.parameters
        {
            fresh.links = std::mem::take(&mut zone.links);
            fresh.soa = fresh.soa.or_else(|| zone.soa.clone());
        }
        self.remove_zone(apex);
        link.serial = self.next_serial;
        self.next_serial += 1;
        self.bytes += fresh.soa.as_ref().map_or(0, Held::size) + link.size();
        (self.by_age).insert(link.serial, (apex.clone(), position.clone()));
        if let Some(replaced) = fresh.links.insert(position, link) {
            self.release(&replaced);
        }
        self.by_name.insert(apex.clone(), fresh);
    }

    fn remove_link(&mut self, apex: &Name, position: &Position) {
        let Some(zone) = self.by_name.get_mut(apex) else {
            return;
        };
        let link = zone.links.remove(position);
        if zone.links.is_empty() {
            self.remove_zone(apex);
        }
        if let Some(link) = link {
            self.release(&link);
        }
    }

    fn remove_zone(&mut self, apex: &Name) {
        if let Some(zone) = self.by_name.remove(apex) {
            self.bytes -= zone.soa.as_ref().map_or(0, Held::size);
            zone.links.values().for_each(|link| self.release(link));
        }
    }

    fn release(&mut self, link: &Held) {
        self.by_age.remove(&link.serial);
        self.bytes -= link.size();
    }
}
