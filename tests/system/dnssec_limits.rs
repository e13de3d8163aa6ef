//! Validation beside zones that waste its time (KeyTrap, CVE-2023-50387), and beside local data.

use std::thread;
use std::time::UNIX_EPOCH;

use transport::dnssec::Dnskey;
use transport::{Ede, Name, Rcode, Record, Type};

use crate::support::island::Island;
use crate::support::signer::{KEY_SIGNING, Key, sign_zone};

fn key(zone: &str) -> Key {
    Key::new(&zone.parse().unwrap(), &[7; 32], KEY_SIGNING).unwrap()
}

fn signed(island: &Island, zone: &str, records: &str) -> String {
    let now = UNIX_EPOCH.elapsed().unwrap().as_secs() as u32;
    let (origin, text): (Name, _) = (zone.parse().unwrap(), island.zone(zone, records));
    sign_zone(&origin, &text, &[&key(zone)], &(now - 3600..now + 86_400)).unwrap()
}

/// Other keys with the tag of `key`. A tag is a sum of 16-bit words, which a swap does not change.
fn collisions(key: &Key) -> String {
    let tag = |record: &Record| Dnskey::of(record).unwrap().key_tag();
    let pairs = (4..36).flat_map(|a| (a + 2..36).step_by(2).map(move |b| (a, b)));
    let others = pairs.map(|(a, b)| {
        let mut other = key.dnskey().clone();
        other.data.swap(a, b);
        assert_eq!(tag(&other), tag(key.dnskey()));
        other
    });
    let others = others.filter(|other| other != key.dnskey());
    others.map(|other| format!("{other}\n")).collect()
}

/// Puts 400 false signatures in the place of each true one over this type.
fn spoil(zone: &str, rtype: Type) -> String {
    let mut text = String::new();
    for mut record in zone.lines().map(|line| line.parse::<Record>().unwrap()) {
        if record.covers() != Some(rtype) {
            text += &format!("{record}\n");
            continue;
        }
        for number in 0..400u16 {
            record.data[40..42].copy_from_slice(&number.to_be_bytes());
            record.data[42..46].fill(0);
            text += &format!("{record}\n");
        }
    }
    text
}

/// Serves `zones` below a signed root, each with a DS.
fn start(mut island: Island, mut zones: Vec<(&str, String)>, more_keys: &str) -> Island {
    let cut = |(zone, _): &(&str, _)| format!("{}{}\n", island.delegation(zone), key(zone).ds());
    let cuts: String = zones.iter().map(cut).collect();
    zones.push((".", signed(&island, ".", &cuts)));
    island.serve(&zones);
    island.trust(&key(".").ds().to_string(), more_keys);
    island.resolver.restart();
    island
}

#[test]
fn colliding_tags_and_hundreds_of_signatures_fail_at_a_limit_while_others_are_served() {
    let island = Island::new();
    let trap = |zone, spoilt| {
        let records = format!("{}* TXT trap", collisions(&key(zone)));
        (zone, spoil(&signed(&island, zone, &records), spoilt))
    };
    let honest = ("honest.", signed(&island, "honest.", "* TXT fine"));
    let zones = vec![
        trap("data.", Type::TXT),
        trap("keys.", Type::DNSKEY),
        honest,
    ];
    let island = &start(island, zones, "");
    thread::scope(|scope| {
        for zone in ["data", "keys"] {
            scope.spawn(move || {
                for n in 0..5 {
                    let error =
                        island.expect(&format!("n{n}.{zone}"), Type::TXT, Rcode::SERVFAIL, false);
                    let (code, text) = error.unwrap();
                    assert!(
                        [Ede::DNSSEC_BOGUS, Ede::CACHED_ERROR].contains(&code),
                        "{text}"
                    );
                    assert!(
                        text.contains("the first 8") || text.contains("limit"),
                        "{text}"
                    );
                }
            });
        }
        for n in 0..20 {
            island.expect(&format!("n{n}.honest"), Type::TXT, Rcode::NOERROR, true);
        }
    });
}

#[test]
fn a_local_record_at_the_apex_leaves_the_rest_of_a_zone_validated() {
    let island = Island::new();
    let zones = vec![("shop.", signed(&island, "shop.", "www A 192.0.2.1"))];
    let island = start(island, zones, "local_records = [\"shop. A 10.0.0.1\"]\n");
    island.expect("shop", Type::A, Rcode::NOERROR, false);
    island.expect("www.shop", Type::A, Rcode::NOERROR, true);
}
