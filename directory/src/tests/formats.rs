//! Making claims, and reading what peers and the disk hand us.

use proptest::prelude::*;
use transport::Record;
use transport::zonefile::parse_records;

use super::*;
use crate::payload::{MAX_CLAIMS, Payload};
use crate::report::{self, Report, Standings};
use crate::standing::ZoneRecord;
use crate::table::Zone;
use crate::{ZoneData, ZoneOptions, codec};

const ROOM: usize = 1 << 20;

struct Records(Vec<Record>);

impl ZoneData for Records {
    fn records(&self, _: &Name, name: &Name, rtype: Type) -> Vec<Record> {
        let wanted = |r: &&Record| r.name == *name && r.covers().unwrap_or(r.rtype) == rtype;
        self.0.iter().filter(wanted).cloned().collect()
    }
}

fn renew(last: &Payload, zones: &[&str], text: &str) -> (Payload, Vec<(Name, String)>) {
    let zones: Vec<ZoneOptions> = zones.iter().map(|z| ZoneOptions::new(name(z))).collect();
    let data = Records(parse_records("test", text).unwrap());
    last.renewed((&name(NS1), 8530), &zones, &data, ROOM)
}

fn bank() -> Payload {
    let text = "Bank.example. NS NS2.other.example.\nbank.example. NS NS1.bank.example.\n\
                ns1.bank.example. A 192.0.2.1\nns2.other.example. A 192.0.2.2\n\
                else.example. NS ns.else.example.\n";
    renew(&Payload::default(), &[BANK, "else.example."], text).0
}

#[test]
fn a_member_claims_only_zones_that_name_it_and_only_addresses_inside_them() {
    let expected = offer(BANK, &[(NS1, 1), ("ns2.other.example.", 0)]);
    assert_eq!(bank().offers, [expected]);
    assert_eq!(Payload::decode(&codec::encode(&bank())), Some(bank()));
}

#[test]
fn a_zone_that_fails_to_load_keeps_its_claim_and_a_removed_one_loses_it() {
    assert_eq!(renew(&bank(), &[BANK], "").0.offers, bank().offers);
    assert_eq!(renew(&bank(), &[], "").0.offers, []);
}

#[test]
fn a_zone_that_breaks_a_limit_keeps_its_last_claim_and_is_reported() {
    let many = (0..40).map(|n| format!("bank.example. NS ns{n}.bank.example.\n"));
    let text = many.collect::<String>() + "ns1.bank.example. A 192.0.2.1\n";
    let (payload, problems) = renew(&bank(), &[BANK], &text);
    assert_eq!(payload.offers, bank().offers);
    assert_eq!(
        problems,
        [(name(BANK), "it has more than 32 NS records".into())]
    );
}

#[test]
fn a_full_announcement_keeps_the_members_own_zone() {
    struct Hosted;
    impl ZoneData for Hosted {
        fn records(&self, _: &Name, owner: &Name, rtype: Type) -> Vec<Record> {
            match rtype {
                Type::NS => vec![Record::new(owner.clone(), rtype, 1, name(NS1).as_wire())],
                Type::A => vec![Record::from_address(owner.clone(), 1, ip(1))],
                _ => Vec::new(),
            }
        }
    }
    let zones = (0..MAX_CLAIMS)
        .map(|n| format!("a{n}.example."))
        .chain([BANK.into()]);
    let zones: Vec<ZoneOptions> = zones.map(|zone| ZoneOptions::new(name(&zone))).collect();
    let (payload, problems) = Payload::default().renewed((&name(NS1), 1), &zones, &Hosted, ROOM);
    assert_eq!((payload.offers.len(), problems.len()), (MAX_CLAIMS, 1));
    assert!(payload.offer(&name(BANK)).is_some());
    assert!(Payload::decode(&codec::encode(&payload)).is_some());
}

#[test]
fn payloads_that_are_out_of_form_or_of_another_version_are_refused() {
    let (mut twice, mut foreign) = (bank(), bank());
    twice.offers.push(twice.offers[0].clone());
    foreign.offers = vec![offer(BANK, &[(NS1, 1), ("ns.other.example.", 2)])];
    let mut newer = codec::encode(&bank());
    newer[0] += 1;
    let longer = [codec::encode(&bank()), vec![0]].concat();
    for bytes in [
        codec::encode(&twice),
        codec::encode(&foreign),
        newer,
        longer,
        vec![],
    ] {
        assert_eq!(Payload::decode(&bytes), None);
    }
}

fn table() -> Standings {
    let bank = standing(
        &signed(offer(BANK, &[(NS1, 1)]), &[1], &[1]),
        &[&node(NS1, 1)],
    );
    Standings::from([(name(BANK), bank)])
}

#[test]
fn a_report_gives_the_zones_above_a_name_and_the_suffix_that_has_none_below() {
    let names = ["www.bank.example.", "a.b.other.example.", "example."].map(name);
    let report = Report::decode(&report::answer(&table(), &report::request(&names), ROOM)).unwrap();
    let word = |place| report.word(place, &names[place]).unwrap();
    let seen = [0, 1, 2].map(|place| (word(place).chain.len(), word(place).quiet));
    assert_eq!(seen, [(1, Some(2)), (0, Some(2)), (0, None)]);
}

#[test]
fn a_report_without_room_leaves_the_name_unanswered() {
    let request = report::request(&[name(BANK)]);
    let report = Report::decode(&report::answer(&table(), &request, 200)).unwrap();
    assert!(report.word(0, &name(BANK)).is_none());
}

/// Stores and peers of this version must be understood for ever.
#[test]
fn the_encoding_of_a_payload_is_fixed() {
    let mut payload = Payload {
        port: 8530,
        ..Payload::default()
    };
    payload.offers.push(offer("a.", &[("a.", 1)]));
    let expected = "01 5221 00000000 01000000 03016100 01000000 03016100 01000000 00c0000201 \
                    00000000 00000000 00 00 00000000 00000000";
    let hex = data_encoding::HEXLOWER.encode(&codec::encode(&payload));
    assert_eq!(hex, expected.replace(' ', ""));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_bytes_are_refused_or_mean_exactly_what_they_say(
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let damaged = |mut bytes: Vec<u8>| {
            for (place, byte) in &damage {
                *place.get_mut(&mut bytes) = *byte;
            }
            bytes
        };
        let mut payload = bank();
        payload.offers = vec![signed(offer(BANK, &[(NS1, 1)]), &[1], &[1])];
        let bytes = damaged(codec::encode(&payload));
        if let Some(decoded) = Payload::decode(&bytes) {
            prop_assert_eq!(codec::encode(&decoded), bytes);
            for offer in decoded.offers.iter().filter(|o| o.claim.keys != payload.offers[0].claim.keys) {
                prop_assert_eq!(crate::anchor::signers(offer, EPOCH), None);
            }
        }
        let request = report::request(&[name(BANK)]);
        prop_assert!(Report::decode(&report::answer(&table(), &damaged(request.clone()), ROOM)).is_some());
        let bytes = damaged(report::answer(&table(), &request, ROOM));
        if let Some(report) = Report::decode(&bytes) {
            prop_assert_eq!(codec::encode(&report), bytes);
        }
        let record = ZoneRecord { standing: table().remove(&name(BANK)), ..ZoneRecord::default() };
        let stored = codec::decode::<ZoneRecord>(&damaged(codec::encode(&record)));
        if let Some(standing) = stored.and_then(|r| r.standing).filter(Standing::is_sound) {
            prop_assert!(Zone::new(&standing).member_count() > 0);
        }
    }
}
