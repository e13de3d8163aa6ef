//! Upstream replies: decoding, DNSSEC records, classification, proofs, and the cache's packing.
#![no_main]

use dsecdns_fuzz::{NOW, carrying, hashed_chain, keys, queries, serve, signed_anew, sow};
use transport::dnssec::{Budget, Keys, Nsec, Nsec3, rrsets};
use transport::zonefile::parse_records;
use transport::{Flags, Message, Protocol, Query, Rcode, Record, Type};

/// Keys and signatures of every algorithm.
const VECTORS: &str = include_str!("../../transport/src/dnssec/vectors.txt");

fn seeds() -> Vec<Vec<u8>> {
    let answer = |query: &Message| serve(&Query::parse(&query.encode()).unwrap(), Protocol::Tcp);
    let mut seeds: Vec<Vec<u8>> = queries().iter().flat_map(answer).collect();
    let denials = seeds.iter().map(|seed| Message::decode(seed).unwrap());
    let hashed = denials
        .filter(|reply| reply.rcode == Rcode::NXDOMAIN)
        .map(|mut reply| {
            reply.authority.retain(|record| record.rtype == Type::SOA);
            reply.authority.extend(hashed_chain());
            reply.encode()
        });
    seeds.extend(hashed.collect::<Vec<_>>());
    let vectors = parse_records("vectors", VECTORS).unwrap();
    let zones = vectors.chunk_by(|a, b| a.name.suffix(1) == b.name.suffix(1));
    seeds.extend(zones.map(|zone| carrying(zone.to_vec())));
    seeds
}

/// Reads the answer section as a zone's DS records, keys and data.
fn check_signatures(answer: &[Record]) {
    let budget = &mut Budget::new();
    let Some(dnskeys) = rrsets(answer).find(|set| set[0].rtype == Type::DNSKEY) else {
        return;
    };
    let zone = &dnskeys[0].name;
    let keys = match Keys::authenticate(zone, &answer[..1], dnskeys, NOW, budget) {
        Ok((keys, _)) => keys,
        Err(_) => Keys::trusting(zone, dnskeys),
    };
    for verified in rrsets(answer).filter_map(|set| keys.verify(set, NOW, budget).ok()) {
        let is_sound = |r: &Record| r.name.is_within(zone) && verified.ttl() <= r.ttl;
        assert!(verified.records().iter().all(is_sound));
    }
}

/// Compression may change the letter case of a name in record data (RFC 4343, 4.1).
fn records(message: &Message) -> [Vec<Record>; 3] {
    let canonical = |record: &Record| Record {
        data: record.canonical_data(),
        ..record.clone()
    };
    [&message.answer, &message.authority, &message.additional]
        .map(|section| section.iter().map(canonical).collect())
}

fn run(bytes: &[u8]) {
    let Ok(mut reply) = Message::decode(bytes) else {
        return;
    };
    let again = Message::decode(&reply.encode()).unwrap();
    if !again.flags.contains(Flags::TC) {
        assert_eq!(records(&again), records(&reply));
        assert_eq!(again.edns, reply.edns);
    }
    for Record { name, data, .. } in &reply.authority {
        let types = [
            Nsec::parse(data).map(|n| n.types),
            Nsec3::parse(data).map(|n| n.types),
        ];
        assert!(
            types
                .iter()
                .flatten()
                .all(|types| !types.is_empty() || !types.is_delegation())
        );
        assert!(Nsec3::owner_hash(name).is_none() || name.as_wire()[0] == 32);
    }
    check_signatures(&reply.answer);
    reply.authority = signed_anew(&reply.authority);
    resolver::fuzz::reply(&reply, &keys(), NOW);
}

libfuzzer_sys::fuzz_target!(init: sow("reply", seeds()), |bytes: &[u8]| run(bytes));
