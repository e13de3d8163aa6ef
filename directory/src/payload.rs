//! The payload of a member's announcement, and how it is made from zone data.

use std::collections::BTreeSet;
use std::net::IpAddr;

use borsh::{BorshDeserialize, BorshSerialize};
use transport::{Name, Record, Type};

use crate::claim::{Claim, MAX_ADDRESSES, MAX_SIGNATURES, Node, Offer, Server};
use crate::codec;
use crate::parent::ParentView;

/// Claims by one member. A larger provider runs several members.
pub(crate) const MAX_CLAIMS: usize = 4096;
/// Introductions by one member. Further children use the other root paths.
pub(crate) const MAX_INTRODUCTIONS: usize = 1024;
/// Bytes kept free in a payload for what is not a claim or an introduction.
const HEAD_ROOM: usize = 512;

/// The zones that a member serves.
pub trait ZoneData {
    /// The records of one type at `name` in `zone`, glue too, and then their signatures. There
    /// are none while the zone is not being served.
    fn records(&self, zone: &Name, name: &Name, rtype: Type) -> Vec<Record>;
}

/// What the operator adds to the claim for one zone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ZoneOptions {
    /// The zone.
    pub name: Name,
    /// The data of DS records that the parent may list though the zone has no such key yet.
    pub standby_ds: Vec<Vec<u8>>,
    /// Whether resolvers may use plain DNS for the unsigned zone when no member answers.
    pub allow_plain: bool,
    /// Whether the zone's servers give different answers on purpose.
    pub answers_differ: bool,
}

impl ZoneOptions {
    /// A zone with nothing added.
    pub fn new(name: Name) -> Self {
        Self {
            name,
            standby_ds: Vec::new(),
            allow_plain: false,
            answers_differ: false,
        }
    }

    /// Why the member `me` could not claim the zone with this data or, given the parent's view,
    /// why the parent would disagree.
    pub fn obstacle(
        &self,
        me: &Name,
        data: &dyn ZoneData,
        parent: Option<&ParentView>,
    ) -> Option<String> {
        match read_offer(self, data).filter(|offer| offer.claim.server(me).is_some()) {
            Some(offer) => flaw(&offer, me).or_else(|| parent?.objection(&offer.claim, [me])),
            None => Some(format!("its NS records do not name {me}")),
        }
    }
}

/// A parent's word that this node serves one of its children.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub(crate) struct Introduction {
    pub(crate) zone: Name,
    pub(crate) node: Node,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Payload {
    /// Where the member takes pinned queries.
    pub(crate) port: u16,
    /// The member's own addresses, for zones that it is not inside.
    pub(crate) addresses: Vec<IpAddr>,
    /// Sorted by zone.
    pub(crate) offers: Vec<Offer>,
    pub(crate) introductions: BTreeSet<Introduction>,
}

impl Payload {
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let payload: Self = codec::decode(bytes)?;
        let offers = &payload.offers;
        let sound = payload.addresses.len() <= MAX_ADDRESSES
            && payload.introductions.len() <= MAX_INTRODUCTIONS
            && offers.len() <= MAX_CLAIMS
            && offers.is_sorted_by(|a, b| a.claim.zone < b.claim.zone)
            && offers.iter().all(|offer| offer.flaw().is_none());
        sound.then_some(payload)
    }

    pub(crate) fn offer(&self, zone: &Name) -> Option<&Offer> {
        let at = self.offers.binary_search_by(|o| o.claim.zone.cmp(zone));
        self.offers.get(at.ok()?)
    }

    /// The payload that follows this one for the member `me`, within `room` bytes, and the zones
    /// that it should claim but cannot, with the reasons.
    pub(crate) fn renewed(
        &self,
        (me, port): (&Name, u16),
        zones: &[ZoneOptions],
        data: &dyn ZoneData,
        room: usize,
    ) -> (Self, Vec<(Name, String)>) {
        let mut zones: Vec<&ZoneOptions> = zones.iter().collect();
        // If not all fit, the zones that the member is inside matter most.
        zones.sort_by_key(|zone| (!me.is_within(&zone.name), &zone.name));
        zones.dedup_by_key(|zone| &zone.name);
        let (mut offers, mut problems) = (Vec::new(), Vec::new());
        let mut room = room.saturating_sub(HEAD_ROOM);
        for zone in &zones {
            // A zone that fails to load, or has outgrown a limit, must not lose its protection.
            let last = || self.offer(&zone.name).cloned();
            let offer = match read_offer(zone, data) {
                None => last(),
                Some(offer) if offer.claim.server(me).is_none() => None,
                Some(offer) => match flaw(&offer, me) {
                    None => Some(offer),
                    Some(flaw) => {
                        problems.push((zone.name.clone(), flaw));
                        last()
                    }
                },
            };
            let Some(offer) = offer else { continue };
            match room.checked_sub(codec::size(&offer)) {
                Some(left) if offers.len() < MAX_CLAIMS => {
                    room = left;
                    offers.push(offer);
                }
                _ => problems.push((zone.name.clone(), "the announcement is full".into())),
            }
        }
        offers.sort_by(|a, b| a.claim.zone.cmp(&b.claim.zone));
        let home = zones.iter().rfind(|zone| me.is_within(&zone.name));
        let mut addresses = home.map_or_else(Vec::new, |zone| addresses(data, &zone.name, me));
        addresses.truncate(MAX_ADDRESSES);
        let payload = Self {
            port,
            addresses,
            offers,
            introductions: BTreeSet::new(),
        };
        (payload, problems)
    }

    /// Replaces the introductions by as many of these as fit in `room` bytes in all.
    pub(crate) fn introduce(&mut self, all: impl IntoIterator<Item = Introduction>, room: usize) {
        self.introductions.clear();
        let mut size = codec::size(self) + 1;
        let fitting = all.into_iter().take_while(|introduction| {
            size += codec::size(introduction);
            size <= room
        });
        self.introductions = fitting.take(MAX_INTRODUCTIONS).collect();
    }
}

fn flaw(offer: &Offer, me: &Name) -> Option<String> {
    let claim = &offer.claim;
    if me.is_within(&claim.zone) && claim.server(me)?.addresses.is_empty() {
        return Some(format!("it has no address for {me}"));
    }
    offer.flaw()
}

fn addresses(data: &dyn ZoneData, zone: &Name, host: &Name) -> Vec<IpAddr> {
    let sets = [Type::A, Type::AAAA].map(|rtype| data.records(zone, host, rtype));
    sets.iter().flatten().filter_map(Record::address).collect()
}

fn read_offer(options: &ZoneOptions, data: &dyn ZoneData) -> Option<Offer> {
    let zone = &options.name;
    let ns = data.records(zone, zone, Type::NS);
    let targets = ns.iter().filter(|record| record.rtype == Type::NS);
    let names: BTreeSet<Name> = targets.filter_map(Record::target).collect();
    names.first()?;
    let server = |name: Name| match name.is_within(zone) {
        true => Server::new(name.clone(), addresses(data, zone, &name)),
        false => Server::new(name, Vec::new()),
    };
    let data_of = |records: &[Record], rtype| -> BTreeSet<Vec<u8>> {
        let wanted = records.iter().filter(|record| record.rtype == rtype);
        wanted.map(|record| record.data.clone()).collect()
    };
    let key_set = data.records(zone, zone, Type::DNSKEY);
    let signatures = data_of(&key_set, Type::RRSIG);
    // Keys that sign nothing yet do not make a zone signed.
    let signed = !signatures.is_empty();
    let keys = data_of(&key_set, Type::DNSKEY).into_iter();
    let mut spare_ds = data_of(&data.records(zone, zone, Type::CDS), Type::CDS);
    spare_ds.extend(options.standby_ds.iter().cloned());
    let claim = Claim {
        zone: zone.to_lowercase(),
        servers: names.into_iter().map(server).collect(),
        keys: keys.filter(|_| signed).collect(),
        spare_ds: spare_ds.into_iter().collect(),
        allow_plain: options.allow_plain,
        answers_differ: options.answers_differ,
    };
    let signatures = signatures.into_iter().take(MAX_SIGNATURES).collect();
    Some(Offer { claim, signatures })
}
