//! Turns staged records into a zone, and finds what makes them no valid zone.

use std::cmp::{Ordering, Reverse};
use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use transport::{Name, Soa, Type, embedded_names};

use super::node::{self, CUT, DNAME, HASHED, OCCLUDED, RECORD_HEAD, RRSET_HEAD, WILDCARD};
use super::stage::{Staged, too_large};
use super::{Chain, Fault, Place, Prepared, Stage, Zone, key, to_name};

/// An RRset must fit in one message, beside a question, an owner, EDNS and TSIG.
const MAX_RRSET_BYTES: usize = 64_000;
/// One mistake in a generated file is often repeated on every line.
const MAX_FAULTS: usize = 100;

#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) errors: Vec<Fault>,
    pub(crate) warnings: Vec<Fault>,
}

impl Findings {
    pub(crate) fn error(&mut self, place: Place, text: impl FnOnce() -> String) {
        if self.errors.len() < MAX_FAULTS {
            self.errors.push(Fault {
                place,
                text: text(),
            });
        }
    }

    pub(crate) fn warn(&mut self, place: Place, text: impl FnOnce() -> String) {
        if self.warnings.len() < MAX_FAULTS {
            self.warnings.push(Fault {
                place,
                text: text(),
            });
        }
    }
}

impl Stage {
    /// Makes the zone, or gives the first reason why the records are not one.
    pub(crate) fn into_zone(mut self) -> Result<Zone, String> {
        let mut findings = Findings::default();
        let zone = self.build(&mut findings);
        drop(self);
        let first = || {
            findings
                .errors
                .into_iter()
                .take(1)
                .map(|fault| fault.text)
                .collect()
        };
        zone.ok_or_else(first).map(Zone::prepare)
    }

    /// Makes the zone, unless errors are found. It needs [`Zone::prepare`] before it is served.
    pub(crate) fn build(&mut self, findings: &mut Findings) -> Option<Zone> {
        let bytes = &self.bytes;
        self.runs.sort_unstable_by(|a, b| {
            let whole = || (a.key(bytes), a.age()).cmp(&(b.key(bytes), b.age()));
            a.prefix.cmp(&b.prefix).then_with(whole)
        });
        let mut builder = Builder {
            origin: &self.origin,
            arena: Vec::with_capacity(bytes.len() + self.runs.len() * 32),
            ancestors: Vec::new(),
            nodes: 0,
            cuts: 0,
            records: 0,
            soa: None,
            findings,
        };
        let (mut records, mut previous) = (Vec::new(), &[][..]);
        for runs in self
            .runs
            .chunk_by(|a, b| a.prefix == b.prefix && a.key(bytes) == b.key(bytes))
        {
            let key = runs[0].key(bytes);
            records.clear();
            runs.iter()
                .for_each(|run| records.extend(run.records(bytes)));
            if self.lowest_ttl {
                records.sort_by_key(|record| Reverse(record.ttl));
            }
            builder.add_ancestors(previous, key);
            builder.add_node(key, &mut records);
            previous = key;
            if builder.arena.len() > self.limit {
                builder
                    .findings
                    .error(Place::default(), || too_large(self.limit));
                return None;
            }
        }
        builder.finish()
    }
}

struct Ancestor {
    key_length: usize,
    flags_at: usize,
}

struct Builder<'a> {
    origin: &'a Name,
    arena: Vec<u8>,
    /// The last node added and those above it, the apex first.
    ancestors: Vec<Ancestor>,
    nodes: usize,
    cuts: u32,
    records: u64,
    soa: Option<Soa>,
    findings: &'a mut Findings,
}

impl Builder<'_> {
    /// Adds the empty non-terminals above `key`.
    fn add_ancestors(&mut self, previous: &[u8], key: &[u8]) {
        let shared = previous.iter().zip(key).take_while(|(a, b)| a == b).count();
        while self
            .ancestors
            .pop_if(|last| last.key_length > shared)
            .is_some()
        {}
        if self.ancestors.is_empty() && !key.is_empty() {
            self.add_node(&[], &mut Vec::new());
        }
        let known = self.ancestors.last().map_or(0, |last| last.key_length);
        for length in (known + 1..key.len()).filter(|length| key[length - 1] == 0) {
            self.add_node(&key[..length], &mut Vec::new());
        }
    }

    fn add_node(&mut self, key: &[u8], records: &mut Vec<Staged<'_>>) {
        let start = self.arena.len();
        self.arena.push(0);
        key::append_name(&mut self.arena, key, self.origin.as_wire());
        let flags_at = self.arena.len();
        self.arena[start] = (flags_at - start - 1) as u8;

        let has = |rtype| records.iter().any(|record| record.rtype == rtype);
        let mut flags = if has(Type::DNAME) { DNAME } else { 0 };
        if has(Type::NS) && !key.is_empty() {
            flags = CUT;
        }
        if !records.is_empty() && records.iter().all(|record| record.slot().0 == Type::NSEC3) {
            flags = HASHED;
        }
        if let Some(parent) = self.ancestors.last() {
            let parent_flags = &mut self.arena[parent.flags_at];
            *parent_flags &= !HASHED;
            if *parent_flags & (CUT | DNAME | OCCLUDED) != 0 {
                flags = OCCLUDED | flags & HASHED;
            } else if &key[parent.key_length..] == b"*\0" {
                *parent_flags |= WILDCARD;
            }
        }
        self.arena.extend_from_slice(&[flags, 0, 0, 0, 0]);
        if flags == CUT {
            self.arena.extend_from_slice(&self.cuts.to_le_bytes());
            self.cuts += 1;
        }

        self.check_node(start as u32, flags, records);
        // A stable sort, so that the record written last gives the RRset its TTL, as in BIND.
        records.sort_by_key(Staged::slot);
        for set in records.chunk_by_mut(|a, b| a.slot().0 == b.slot().0) {
            self.add_rrset(start as u32, set);
        }
        let end = self.arena.len() as u32;
        self.arena[flags_at + 1..flags_at + 5].copy_from_slice(&end.to_le_bytes());
        self.ancestors.push(Ancestor {
            key_length: key.len(),
            flags_at,
        });
        self.nodes += 1;
    }

    fn check_node(&mut self, node: u32, flags: u8, records: &[Staged<'_>]) {
        let name = || to_name(node::name_at(&self.arena, node));
        let alias = records.iter().find(|record| record.rtype == Type::CNAME);
        for record in records {
            let (rtype, place) = (record.rtype, record.place);
            let dnssec = matches!(
                rtype,
                Type::RRSIG | Type::NSEC | Type::NSEC3 | Type::KEY | Type::SIG
            );
            if let Some(alias) = alias.filter(|_| rtype != Type::CNAME && !dnssec) {
                self.findings.error(place.max(alias.place), || {
                    format!(
                        "{} has both a CNAME and {rtype} data (RFC 2181, 10.1)",
                        name()
                    )
                });
            }
            if rtype == Type::SOA && node == 0 {
                self.soa = Soa::from_data(record.data);
            } else if rtype == Type::SOA {
                self.findings.error(place, || {
                    format!(
                        "the SOA record is at {}, but the zone is {}",
                        name(),
                        self.origin
                    )
                });
            }
            let glue = matches!(rtype, Type::A | Type::AAAA);
            let at_cut = flags == CUT && (dnssec || matches!(rtype, Type::NS | Type::DS));
            if matches!(flags, CUT | OCCLUDED) && !glue && !at_cut {
                self.findings.warn(place, || {
                    format!("{} {rtype} is hidden by a delegation or a DNAME", name())
                });
            }
            if rtype == Type::DS && flags & (CUT | OCCLUDED) == 0 {
                self.findings.warn(place, || {
                    format!("{} has a DS record, but is not delegated from here", name())
                });
            }
        }
    }

    fn add_rrset(&mut self, node: u32, set: &mut [Staged<'_>]) {
        let (rtype, head) = (set[0].slot().0, self.arena.len());
        self.arena.extend_from_slice(&[0; RRSET_HEAD]);
        let (data, signatures) = set.split_at_mut(set.partition_point(|record| !record.slot().1));
        let (count, length) = self.add_records(node, data);
        let (signature_count, signature_length) = self.add_records(node, signatures);
        let words = [
            rtype.0.into(),
            count,
            length,
            signature_count,
            signature_length,
        ];
        for (field, word) in self.arena[head..].chunks_exact_mut(2).zip(words) {
            field.copy_from_slice(&(word as u16).to_le_bytes());
        }
        let name = || to_name(node::name_at(&self.arena, node));
        let last = || {
            set.iter()
                .map(|record| record.place)
                .max()
                .unwrap_or_default()
        };
        if length + signature_length > MAX_RRSET_BYTES {
            self.findings.error(last(), || {
                format!(
                    "the {rtype} records of {} take more than {MAX_RRSET_BYTES} bytes",
                    name()
                )
            });
        } else if count > 1 && matches!(rtype, Type::SOA | Type::CNAME | Type::DNAME) {
            self.findings.error(last(), || {
                format!("{} has more than one {rtype} record", name())
            });
        }
    }

    /// Writes records of one type without repeats, and gives their number and size.
    fn add_records(&mut self, node: u32, records: &mut [Staged<'_>]) -> (usize, usize) {
        let Some(&Staged { rtype, ttl, .. }) = records.last() else {
            return (0, 0);
        };
        if let Some(odd) = records.iter().find(|record| record.ttl != ttl) {
            self.findings.warn(odd.place, || {
                let name = to_name(node::name_at(&self.arena, node));
                format!("the {rtype} records of {name} differ in TTL; all get {ttl}")
            });
        }
        let order = |a: &Staged<'_>, b: &Staged<'_>| canonical_order(rtype, a.data, b.data);
        records.sort_by(order);
        let (start, mut count) = (self.arena.len(), 0);
        for same in records.chunk_by(|a, b| order(a, b).is_eq()) {
            let data = same[0].data;
            let mut head: [u8; RECORD_HEAD] = [0xc0, 12, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0];
            head[2..4].copy_from_slice(&rtype.0.to_be_bytes());
            head[6..10].copy_from_slice(&ttl.to_be_bytes());
            head[10..].copy_from_slice(&(data.len() as u16).to_be_bytes());
            self.arena.extend_from_slice(&head);
            self.arena.extend_from_slice(data);
            count += 1;
        }
        self.records += count as u64;
        (count, self.arena.len() - start)
    }

    fn finish(self) -> Option<Zone> {
        let Self {
            origin,
            arena,
            findings,
            ..
        } = self;
        if self.soa.is_none() && findings.errors.is_empty() {
            findings.error(Place::default(), || {
                format!("the zone {origin} has no SOA record")
            });
        }
        let mut zone = Zone {
            soa: self.soa.filter(|_| findings.errors.is_empty())?,
            origin: origin.clone(),
            arena: arena.into(),
            index: HashTable::new(),
            hasher: RandomState::default(),
            record_count: self.records,
            signed: false,
            chain: Chain::None,
            prepared: Prepared::default(),
        };
        let mut index = HashTable::with_capacity(self.nodes);
        let hash = |offset: &u32| zone.hasher.hash_one(node::name_at(&zone.arena, *offset));
        for node in zone.nodes_from(0) {
            index.insert_unique(hash(&node.offset), node.offset, hash);
        }
        zone.index = index;
        zone.signed = zone
            .apex()
            .rrset(Type::SOA)
            .is_some_and(|set| set.is_signed());
        Some(zone)
    }
}

impl Zone {
    /// Works out what only answers need.
    pub(crate) fn prepare(mut self) -> Self {
        self.chain = Chain::of(&self);
        self.prepared = Prepared::of(&self);
        self
    }
}

/// Compares record data as DNSSEC does, with the names in it in lower case (RFC 4034, 6.3).
fn canonical_order(rtype: Type, a: &[u8], b: &[u8]) -> Ordering {
    fn canonical(rtype: Type, data: &[u8]) -> impl Iterator<Item = u8> {
        let names = embedded_names(rtype, data).reduce(|first, last| first.start..last.end);
        let names = names.unwrap_or_default();
        let lower = move |(at, byte): (usize, &u8)| match names.contains(&at) {
            true => byte.to_ascii_lowercase(),
            false => *byte,
        };
        data.iter().enumerate().map(lower)
    }
    canonical(rtype, a).cmp(canonical(rtype, b))
}
