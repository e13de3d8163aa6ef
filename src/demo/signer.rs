//! A small zone signer, with Ed25519 and NSEC, for the demo world and for tests.

use std::collections::BTreeMap;
use std::ops::Range;

use aws_lc_rs::error::KeyRejected;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use transport::dnssec::{Algorithm, DigestType, Dnskey, Rrsig, TypeBitmap};
use transport::zonefile::{self, Parser};
use transport::{Name, Record, Type};

/// The flags of a zone key that is also a secure entry point.
pub(crate) const KEY_SIGNING: u16 = 257;
/// For keys, and for records that are given none.
const TTL: u32 = 300;

/// A key of one zone.
pub(crate) struct Key {
    pair: Ed25519KeyPair,
    dnskey: Record,
}

impl Key {
    /// The same seed always gives the same key.
    pub(crate) fn new(zone: &Name, seed: &[u8; 32], flags: u16) -> Result<Self, KeyRejected> {
        let pair = Ed25519KeyPair::from_seed_unchecked(seed)?;
        let head = [flags.to_be_bytes(), [3, Algorithm::ED25519.0]];
        let data = [head.as_flattened(), pair.public_key().as_ref()].concat();
        let dnskey = Record::new(zone.clone(), Type::DNSKEY, TTL, data);
        Ok(Self { pair, dnskey })
    }

    pub(crate) fn dnskey(&self) -> &Record {
        &self.dnskey
    }

    /// The record for the parent, or for a file of trust anchors.
    pub(crate) fn ds(&self) -> Record {
        let zone = &self.dnskey.name;
        let data = Dnskey::of(&self.dnskey).and_then(|key| key.to_ds(zone, DigestType::SHA256));
        Record::new(zone.clone(), Type::DS, TTL, data.unwrap_or_default())
    }

    /// The RRSIG of `set`, which holds at least one record.
    pub(crate) fn sign(&self, set: &[Record], valid: &Range<u32>) -> Record {
        let Record { name, ttl, .. } = &set[0];
        let rrsig = Rrsig {
            covered: set[0].rtype,
            algorithm: Algorithm::ED25519,
            labels: (name.label_count() - usize::from(name.is_wildcard())) as u8,
            original_ttl: *ttl,
            expiration: valid.end,
            inception: valid.start,
            key_tag: Dnskey::of(&self.dnskey).map_or(0, |key| key.key_tag()),
            signer: self.dnskey.name.clone(),
            signature: &[],
        };
        let signature = self.pair.sign(&rrsig.signed_data(set));
        let data = [&rrsig.head(), signature.as_ref()].concat();
        Record::new(name.clone(), Type::RRSIG, *ttl, data)
    }
}

/// Signs the zone in `text` with each of `keys`, which are added to it, for the span of Unix time
/// `valid`. To publish a key that signs nothing, put its DNSKEY record in the text.
pub(crate) fn sign_zone(
    zone: &Name,
    text: &str,
    keys: &[&Key],
    valid: &Range<u32>,
) -> Result<String, zonefile::Error> {
    let mut nodes = BTreeMap::<Name, BTreeMap<Type, Vec<Record>>>::new();
    let mut add = |record: Record| {
        let sets = nodes.entry(record.name.clone()).or_default();
        let set = sets.entry(record.rtype).or_default();
        let ttl = set.first().map_or(record.ttl, |first| first.ttl);
        set.push(Record { ttl, ..record });
    };
    let mut denial_ttl = TTL;
    let parser = Parser::new(Some(zone)).default_ttl(TTL);
    parser.parse_text(&zone.to_string(), text, |entry| {
        let record = entry.to_record();
        denial_ttl = (record.soa()).map_or(denial_ttl, |soa| soa.minimum.min(record.ttl));
        add(record);
        Ok(())
    })?;
    // A zone with short TTLs means to change quickly, and cached keys would hold that up.
    for key in keys {
        let ttl = denial_ttl.min(TTL);
        add(Record {
            ttl,
            ..key.dnskey().clone()
        });
    }

    let has = |name: &Name, rtype| nodes.get(name).is_some_and(|s| s.contains_key(&rtype));
    let is_cut = |name: &Name| name != zone && has(name, Type::NS);
    let is_hidden =
        |name: &Name| (name.ancestors().skip(1)).any(|a| is_cut(&a) || has(&a, Type::DNAME));
    let mut chain = nodes.keys().filter(|name| !is_hidden(name)).skip(1);
    let mut records = Vec::new();
    for (name, sets) in &nodes {
        // The SOA comes first.
        let soa = sets.get(&Type::SOA).into_iter();
        let rest = sets.values().filter(|set| set[0].rtype != Type::SOA);
        records.extend(soa.chain(rest).flatten().cloned());
        if is_hidden(name) {
            continue;
        }
        let is_signed = |rtype: Type| !is_cut(name) || rtype == Type::DS;
        let listed = sets
            .keys()
            .copied()
            .filter(|t| is_signed(*t) || *t == Type::NS);
        let types = TypeBitmap::encode(listed.chain([Type::RRSIG, Type::NSEC]));
        let data = [chain.next().unwrap_or(zone).as_wire(), &types].concat();
        let nsec = vec![Record::new(name.clone(), Type::NSEC, denial_ttl, data)];
        let own = sets.values().filter(|set| is_signed(set[0].rtype));
        for set in own.chain([&nsec]) {
            records.extend(keys.iter().map(|key| key.sign(set, valid)));
        }
        records.extend(nsec);
    }
    Ok(records.iter().map(|record| format!("{record}\n")).collect())
}
