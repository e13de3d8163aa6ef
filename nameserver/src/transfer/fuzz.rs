//! Entry points for the fuzz targets.

use sha2::{Digest, Sha256};
use transport::{Class, Edns, Flags, Message, Name, Opcode, Query, Record, Type, Writer};

use super::copy::decode;
use super::incoming::Incoming;
use crate::answer::answer;
use crate::zone::Zone;

const MAX_TRANSFER: usize = 1 << 20;
/// Names of a zone that are asked for. The fuzzer moves what matters among the first.
const MAX_ASKED: usize = 24;

/// A secondary that holds one version of a zone.
pub struct Secondary(Zone);

impl Secondary {
    /// The SOA comes first in `records`.
    pub fn new(origin: &Name, mut records: Vec<Record>) -> Self {
        records.push(records[0].clone());
        Self(transfer(origin, None, records).unwrap())
    }

    /// Takes the records of a reply to IXFR, and serves the zone that they make.
    pub fn receive(&self, records: Vec<Record>) {
        if let Some(zone) = transfer(self.0.origin(), Some(&self.0), records) {
            assert_ne!(zone.soa().serial, self.0.soa().serial);
            serve(&zone);
        }
    }
}

fn transfer(origin: &Name, current: Option<&Zone>, records: Vec<Record>) -> Option<Zone> {
    let serial = current.map(|zone| zone.soa().serial);
    let mut incoming = Incoming::new(origin, serial, MAX_TRANSFER);
    records.into_iter().try_for_each(|r| incoming.add(r)).ok()?;
    incoming
        .is_complete()
        .then(|| incoming.finish(current).ok())?
}

/// Asks for the zone's records, and for a type and a name beside each.
fn serve(zone: &Zone) {
    let mut reply = Vec::new();
    for record in zone.records().take(MAX_ASKED).map(|view| view.to_record()) {
        assert!(record.name.is_within(zone.origin()));
        let below = record.name.child(b"x").unwrap_or(record.name.clone());
        let own = [record.rtype, Type::DS].map(|qtype| (record.name.clone(), qtype));
        for (name, qtype) in own.into_iter().chain([(below, Type::A)]) {
            let mut message = Message::query(name, qtype);
            message.edns = Some(Edns::new(true));
            let bytes = message.encode();
            let query = Query::parse(&bytes).unwrap();
            let mut writer = Writer::new(&mut reply, 0, Opcode::QUERY, Flags::QR, 1232);
            writer.question(query.name_wire(), qtype, Class::IN);
            let is_ours = |name: &[u8]| Name::from_wire(name).unwrap().is_within(zone.origin());
            answer(zone, &query, &mut writer, is_ours);
            writer.finish();
            Message::decode(&reply).unwrap();
        }
    }
}

/// The records as a copy on disk holds them.
pub fn copy_seed(records: &[Record]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for record in records {
        bytes.extend(record.name.as_wire());
        bytes.extend(record.rtype.0.to_be_bytes());
        bytes.extend(record.ttl.to_be_bytes());
        bytes.extend((record.data.len() as u16).to_be_bytes());
        bytes.extend(&record.data);
    }
    bytes
}

/// Reads the bytes as a whole copy, and then as the records behind a header that fits them.
pub fn copy(origin: &Name, bytes: &[u8]) {
    let head = [
        &b"dsecdns zone\0\0\0\x01"[..],
        &[0; 8],
        &Sha256::digest(bytes),
    ]
    .concat();
    for file in [bytes, &[&head, bytes].concat()] {
        if let Ok(stored) = decode(file, origin) {
            assert_eq!(stored.zone.soa_record().name, *origin);
        }
    }
}
