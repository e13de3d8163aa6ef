//! What other resolvers are given: configuration, and referrals.

use transport::{Cookie, Flags, Message, Protocol, Query, Request, Tsig, TsigKey};

use super::*;
use crate::export::{Format, export};
use crate::report::Standings;
use crate::table::{Zone, ZoneTable};

fn one(offer: &Offer, server: &str) -> Standings {
    Standings::from([(
        offer.claim.zone.clone(),
        standing(offer, &[&node(server, 1)]),
    )])
}

#[test]
fn an_unsigned_zone_is_exported_with_its_members_alone() {
    let zones = one(&offer(BANK, &[(NS1, 1), (NS2, 2)]), NS1);
    let text = export(&zones, Format::Unbound, 53, |_| true);
    let expected = "server:\n    domain-insecure: \"bank.example.\"\n\
                    stub-zone:\n    name: \"bank.example.\"\n    stub-addr: 192.0.2.1@53\n";
    assert!(text.ends_with(expected), "{text}");
}

#[test]
fn a_signed_zone_is_exported_with_its_anchor_and_all_its_servers() {
    let zones = one(&signed(offer(BANK, &[(NS1, 1), (NS2, 2)]), &[1], &[1]), NS1);
    let text = export(&zones, Format::Bind, 53, |_| true);
    assert!(
        text.contains("server-addresses { 192.0.2.1; 192.0.2.2; };"),
        "{text}"
    );
    assert!(
        text.contains("trust-anchors { \"bank.example.\" static-key 257 3 15 \""),
        "{text}"
    );
}

#[test]
fn names_that_could_be_read_as_configuration_are_left_out() {
    let zone = r#"x\"\010include:\032/etc/passwd.example."#;
    let zones = one(&offer(zone, &[(zone, 1)]), zone);
    for format in [Format::Unbound, Format::Bind] {
        let text = export(&zones, format, 53, |_| true);
        assert!(text.lines().all(|line| line.starts_with('#')), "{text}");
        assert!(
            text.contains("Left out") && !text.contains("passwd"),
            "{text}"
        );
    }
}

#[test]
fn addresses_that_the_operator_forbids_are_not_exported() {
    let zones = one(&offer(BANK, &[(NS1, 1)]), NS1);
    assert!(!export(&zones, Format::Unbound, 53, |_| false).contains(BANK));
}

#[test]
fn a_root_refers_to_zones_that_a_verified_key_holds() {
    let refer_with = |verified, bytes: &[u8], cookie| {
        let mut bank = standing(&offer(BANK, &[(NS1, 1)]), &[&node(NS1, 1)]);
        bank.members[0].verified = verified;
        let mut table = ZoneTable::default();
        table.set(&name(BANK), Some(Zone::new(&bank)));
        let mut reply = Vec::new();
        let request = Request::new(
            Query::parse(bytes).unwrap(),
            (ip(9), 9).into(),
            Protocol::Udp,
        );
        crate::refer::refer(&table, &request, cookie, &mut reply)
            .then(|| Message::decode(&reply).unwrap())
    };
    let query = |text, qtype| Message::query(name(text), qtype).encode();
    let refer = |verified, text, qtype| refer_with(verified, &query(text, qtype), Cookie::Absent);
    let referral = refer(true, "WWW.Bank.example.", Type::A).unwrap();
    assert!(referral.answer.is_empty() && !referral.flags.contains(Flags::AA));
    assert_eq!(referral.authority[0].target(), Some(name(NS1)));
    assert_eq!(referral.additional[0].address(), Some(ip(1)));
    assert_eq!(refer(false, "www.bank.example.", Type::A), None);
    assert_eq!(refer(true, "other.example.", Type::A), None);
    assert_eq!(refer(true, BANK, Type::DS), None);

    let mut bytes = query(BANK, Type::A);
    assert!(refer_with(true, &bytes, Cookie::Absent).is_some());
    assert_eq!(refer_with(true, &bytes, Cookie::Malformed), None);
    let key = TsigKey::new(name("key."), "hmac-sha256", &[7; 32]).unwrap();
    Tsig::sign_request(&key, &mut bytes, 0);
    assert_eq!(refer_with(true, &bytes, Cookie::Absent), None);
}
