//! Entry points for the fuzz targets.

use transport::{Name, Record, Type};

use crate::claim::Node;
use crate::payload::{Introduction, Payload};
use crate::report::{self, Report, Standings};
use crate::standing::{Member, RootPath, Standing, ZoneRecord};
use crate::{Alarm, Settings, Zone, ZoneData, ZoneOptions, anchor, codec};

const NOW: u64 = 1_600_000_000;
const ROOM: usize = 1 << 20;

struct Records(Vec<Record>);

impl ZoneData for Records {
    fn records(&self, _: &Name, name: &Name, rtype: Type) -> Vec<Record> {
        let at_name = self.0.iter().filter(|record| record.name == *name);
        let wanted = at_name.filter(|record| record.covers().unwrap_or(record.rtype) == rtype);
        wanted.cloned().collect()
    }
}

/// What the server `ns` of the zone announces, and its claim once it stands.
fn claim(zone: &Name, records: Vec<Record>) -> (Payload, Standing) {
    let (name, options) = (zone.child(b"ns").unwrap(), [ZoneOptions::new(zone.clone())]);
    let (mut payload, _) =
        Payload::default().renewed((&name, 1), &options, &Records(records), ROOM);
    let (node, zone) = (Node { name, key: [1; 32] }, zone.clone());
    let claim = payload.offers[0].claim.clone();
    let member = Member {
        node: node.clone(),
        port: 1,
        addresses: claim.addresses().collect(),
        verified: true,
        sequence: 1,
        expires: NOW + 1000,
    };
    payload.introduce([Introduction { zone, node }], ROOM);
    let standing = Standing {
        anchor: claim.keys.clone(),
        claim,
        members: vec![member],
        root_path: RootPath::Proof,
        since: NOW - 1000,
        agreed_at: NOW,
        tenure: 1000,
        disputed: true,
        unproved: false,
    };
    (payload, standing)
}

/// A payload, a request and a report.
pub fn claim_seeds(zone: &Name, records: Vec<Record>) -> Vec<Vec<u8>> {
    let (payload, standing) = claim(zone, records);
    let request = report::request(&[zone.child(b"www").unwrap(), Name::root()]);
    let report = report::answer(&Standings::from([(zone.clone(), standing)]), &request, ROOM);
    vec![codec::encode(&payload), request, report]
}

/// Reads the bytes as each of the three.
pub fn claims(bytes: &[u8]) {
    if let Some(payload) = Payload::decode(bytes) {
        assert_eq!(codec::encode(&payload), bytes);
        for offer in &payload.offers {
            assert_eq!(payload.offer(&offer.claim.zone), Some(offer));
            let signers = anchor::signers(offer, NOW).unwrap_or_default();
            let entry = anchor::entry_keys(&offer.claim, &signers);
            assert!(entry.iter().all(|key| offer.claim.keys.contains(key)));
        }
    }
    assert!(Report::decode(&report::answer(&Standings::new(), bytes, ROOM)).is_some());
    if let Some(report) = Report::decode(bytes) {
        assert_eq!(codec::encode(&report), bytes);
        let word = report.word(0, &"www.z".parse().unwrap());
        word.iter()
            .flat_map(|word| &word.chain)
            .for_each(|standing| weigh(standing));
    }
}

/// The arithmetic on times that a link or the disk gave.
fn weigh(standing: &Standing) {
    let settings = Settings::default();
    assert!(Zone::new(standing).member_count() > 0);
    _ = standing.has_lapsed(&settings, NOW);
    _ = ZoneRecord::default().admits(standing, &settings, NOW);
    standing.clone().prune(&settings, NOW);
}

/// What is stored for a zone.
pub fn stored_seed(zone: &Name, records: Vec<Record>) -> Vec<u8> {
    codec::encode(&ZoneRecord {
        standing: Some(claim(zone, records).1),
        ..ZoneRecord::default()
    })
}

/// Reads the bytes as each kind of stored record.
pub fn stored(bytes: &[u8]) {
    if let Some(alarm) = codec::decode::<Alarm>(bytes) {
        assert_eq!(codec::encode(&alarm), bytes);
    }
    if let Some(record) = codec::decode::<ZoneRecord>(bytes) {
        assert_eq!(codec::encode(&record), bytes);
        record
            .standing
            .iter()
            .filter(|s| s.is_sound())
            .for_each(weigh);
    }
}
