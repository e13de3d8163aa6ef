//! Whatever records a primary sends, they give an error or a zone that can be served and stored.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use transport::{Edns, MAX_MESSAGE, Message, Name, Query, Record, Type, Writer};

use super::Version;
use super::copy::Copies;
use super::incoming::Incoming;
use crate::answer::answer;
use crate::zone::{View, Zone};

fn origin() -> Name {
    "example".parse().unwrap()
}

fn soa(serial: u32) -> Record {
    format!("example. 9 SOA a.example. example. {serial} 1 1 1 1")
        .parse()
        .unwrap()
}

fn names() -> impl Strategy<Value = Name> {
    let labels = [
        &b"a"[..],
        b"B",
        b"*",
        b"\0",
        &[b'0'; 32],
        &[b'v'; 32],
        &[b'x'; 63],
    ];
    let below = |name: Name, label| name.child(label).unwrap_or(name);
    vec(select(labels.to_vec()), 0..5)
        .prop_map(move |labels| labels.into_iter().fold(origin(), below))
}

fn types() -> impl Strategy<Value = Type> {
    select(
        &[
            1, 2, 2, 5, 7, 14, 15, 33, 39, 43, 46, 47, 47, 50, 50, 51, 65, 255,
        ][..],
    )
    .prop_map(Type)
}

/// Mostly with data that is well formed enough to get into a zone.
fn records() -> impl Strategy<Value = Record> {
    let parts = (
        names(),
        types(),
        names(),
        types(),
        vec(any::<u8>(), 0..8),
        0..40,
    );
    parts.prop_map(|(owner, rtype, target, covered, noise, dice)| {
        let data = match rtype {
            _ if dice == 0 => noise,
            Type::A => vec![192, 0, 2, dice as u8],
            Type::NS | Type::CNAME | Type::DNAME => target.as_wire().into(),
            Type::MX => [&[0, 1], target.as_wire()].concat(),
            Type::HTTPS if dice > 9 => [&[0, dice as u8 % 2], target.as_wire()].concat(),
            Type::RRSIG => [&covered.0.to_be_bytes()[..], &[0; 17]].concat(),
            Type::NSEC3 | Type::NSEC3PARAM => vec![1, 0, 0, 0, 0],
            _ => noise,
        };
        let rtype = if rtype == Type::ANY { Type::TXT } else { rtype };
        Record::new(owner, rtype, 300, data)
    })
}

fn receive(current: Option<&Zone>, records: impl IntoIterator<Item = Record>) -> Option<Zone> {
    let mut incoming = Incoming::new(&origin(), current.map(|zone| zone.soa().serial), 1 << 20);
    records
        .into_iter()
        .try_for_each(|record| incoming.add(record))
        .ok()?;
    incoming
        .is_complete()
        .then(|| incoming.finish(current).ok())?
}

fn zones(serial: u32) -> impl Strategy<Value = Zone> {
    vec(records(), 0..12).prop_filter_map("the records make no zone", move |records| {
        let signature = Record::new(origin(), Type::RRSIG, 9, [&[0, 6][..], &[0; 17]].concat());
        let nsec3 = (records.len() % 2 == 0)
            .then(|| Record::new(origin(), Type::NSEC3PARAM, 300, [1, 0, 0, 0, 0]));
        receive(
            None,
            [soa(serial), signature]
                .into_iter()
                .chain(nsec3)
                .chain(records)
                .chain([soa(serial)]),
        )
    })
}

impl std::fmt::Debug for Zone {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list()
            .entries(self.records().map(View::to_record))
            .finish()
    }
}

#[test]
fn a_transferred_rrset_with_several_ttls_gets_the_lowest() {
    let address = |ttl: u32| Record::new(origin(), Type::A, ttl, ttl.to_be_bytes());
    let ttl = |zone: &Zone| zone.records().next().unwrap().ttl;
    let whole = [soa(1), address(20), address(10), address(30), soa(1)];
    let old = receive(None, whole).unwrap();
    assert_eq!(ttl(&old), 10);
    // What IXFR adds is newer than what it keeps.
    let steps = [soa(2), soa(1), soa(2)].into_iter();
    let new = receive(
        Some(&old),
        steps.chain((50..150).map(address)).chain([soa(2)]),
    );
    assert_eq!(ttl(&new.unwrap()), 50);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(200))]

    #[test]
    fn any_zone_answers_any_query_within_the_limit(
        zone in zones(1),
        questions in vec((names(), types(), select(&[512, 1232, MAX_MESSAGE][..])), 20),
    ) {
        for (name, qtype, limit) in questions {
            let mut message = Message::query(name, qtype);
            message.edns = Some(Edns::new(true));
            let (bytes, mut reply) = (message.encode(), Vec::new());
            let query = Query::parse(&bytes).unwrap();
            let mut writer = Writer::reply(&mut reply, &query, limit);
            answer(&zone, &query, &mut writer, |name| crate::zone::is_within(name, b"\x07example\0"));
            writer.finish();
            prop_assert!(reply.len() <= limit);
            // Data of the other types is passed on as it came, readable or not.
            if !matches!(qtype.0, 7 | 14 | 33 | 255) {
                prop_assert_eq!(Message::decode(&reply).unwrap().question, message.question);
            }
        }
    }

    #[test]
    fn the_difference_of_two_zones_turns_one_into_the_other(old in zones(1), new in zones(2)) {
        let old = Version::new(old, None);
        let new = Version::new(new, Some(&old));
        let steps = new.journal[0].records.iter().cloned();
        let rebuilt = receive(Some(&old.zone), [soa(2)].into_iter().chain(steps).chain([soa(2)]));
        prop_assert!(rebuilt.unwrap().has_same_records(&new.zone));
    }

    #[test]
    fn a_transfer_in_any_order_fails_or_ends_at_its_first_serial(
        old in zones(1),
        body in vec(prop_oneof![records(), (1..4u32).prop_map(soa)], 0..8),
    ) {
        let zone = receive(Some(&old), [soa(3)].into_iter().chain(body).chain([soa(3)]));
        prop_assert!(zone.is_none_or(|zone| zone.soa().serial == 3));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(20))]

    #[test]
    fn a_copy_reads_back_the_same_and_any_damage_to_its_records_shows(zone in zones(1), at: usize) {
        let folder = tempfile::TempDir::new().unwrap();
        let copies = Copies::new(folder.path().into());
        copies.write(&zone, 77).unwrap();
        let stored = copies.read(&origin()).unwrap().unwrap();
        prop_assert!(stored.zone.has_same_records(&zone) && stored.expires_at == 77);

        let path = folder.path().read_dir().unwrap().next().unwrap().unwrap().path();
        let mut bytes = std::fs::read(&path).unwrap();
        let at = 24 + at % (bytes.len() - 24);
        bytes[at] ^= 1;
        std::fs::write(&path, bytes).unwrap();
        prop_assert!(copies.read(&origin()).is_err());
    }
}
