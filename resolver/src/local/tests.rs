use transport::zonefile::Data;

use super::*;

fn local(records: &[&str], special_names: bool) -> Result<Local, Error> {
    let records: Vec<String> = records.iter().map(|text| (*text).into()).collect();
    Local::new(&records, special_names)
}

/// The data or the kind of denial, or "ask" if the name is resolved as usual.
fn ask_via(local: &Local, name: &str, qtype: Type, route: &str) -> String {
    let name: Name = name.parse().unwrap();
    let Some(answer) = local.answer(&name, qtype, &route.parse().unwrap()) else {
        return "ask".into();
    };
    assert!(answer.records.iter().all(|record| record.name == name));
    let data = answer
        .records
        .iter()
        .map(|r| Data(r.rtype, &r.data).to_string());
    match answer.outcome {
        Outcome::Data => data.collect::<Vec<_>>().join(" "),
        outcome => format!("{outcome:?}"),
    }
}

#[track_caller]
fn expect(local: &Local, cases: &[(&str, Type, &str)]) {
    for (name, qtype, expected) in cases {
        assert_eq!(
            ask_via(local, name, *qtype, "."),
            *expected,
            "{name} {qtype}"
        );
    }
}

#[test]
fn special_names_stay_inside_and_their_neighbours_do_not() {
    let special = local(&[], true).unwrap();
    let loopback = format!("1{}.ip6.arpa", ".0".repeat(31));
    expect(
        &special,
        &[
            ("localhost", Type::A, "127.0.0.1"),
            ("a.b.LocalHost", Type::AAAA, "::1"),
            ("a.localhost", Type::MX, "NoData"),
            ("1.0.0.127.in-addr.arpa", Type::PTR, "localhost."),
            (&loopback, Type::PTR, "localhost."),
            ("0.127.in-addr.arpa", Type::PTR, "NoData"),
            ("home.arpa", Type::NS, "home.arpa."),
            ("home.arpa", Type::DS, "ask"),
        ],
    );
    for (name, inside) in [
        ("a.onion", true),
        ("a.test", true),
        ("a.invalid", true),
        ("a.home.arpa", true),
        ("1.31.172.in-addr.arpa", true),
        ("1.127.100.in-addr.arpa", true),
        ("1.d.f.ip6.arpa", true),
        ("1.32.172.in-addr.arpa", false),
        ("172.in-addr.arpa", false),
        ("arpa", false),
        ("www.example", false),
        (".", false),
    ] {
        expect(
            &special,
            &[(name, Type::PTR, if inside { "NxDomain" } else { "ask" })],
        );
        assert_eq!(is_special(&name.parse().unwrap()), inside, "{name}");
    }
    expect(
        &local(&[], false).unwrap(),
        &[("localhost", Type::A, "ask")],
    );
}

#[test]
fn a_denial_carries_the_soa_of_its_zone() {
    let (special, asked) = (local(&[], true).unwrap(), "a.b.onion".parse().unwrap());
    let answer = special.answer(&asked, Type::A, &Name::root()).unwrap();
    assert_eq!(
        (answer.authority[0].name.to_string(), answer.ttl()),
        ("onion.".into(), 10_800)
    );
}

#[test]
fn the_longest_match_decides_between_a_local_zone_and_a_route() {
    let local = local(&["9.2.1.10.in-addr.arpa. PTR nas.home.arpa."], true).unwrap();
    for (route, expected) in [
        ("in-addr.arpa", "NxDomain"),
        ("10.in-addr.arpa", "ask"),
        ("1.10.in-addr.arpa", "ask"),
    ] {
        let ask = |name| ask_via(&local, name, Type::PTR, route);
        assert_eq!(ask("3.2.1.10.in-addr.arpa"), expected, "{route}");
        assert_eq!(ask("9.2.1.10.in-addr.arpa"), "nas.home.arpa.");
    }
    assert_eq!(ask_via(&local, "a.localhost", Type::A, "localhost"), "ask");
}

#[test]
fn a_record_takes_over_its_own_name_and_an_soa_a_whole_zone() {
    let records = [
        "nas.shop.example. A 10.0.0.2",
        "nas.shop.example. A 10.0.0.3",
        "nas.shop.example. A 10.0.0.3",
        "files.shop.example. CNAME nas.shop.example.",
        "*.dev.example. A 10.0.0.4",
        "lan. SOA lan. admin.lan. 1 2 3 4 5",
        "a.b.lan. TXT x",
        "localhost. A 127.0.0.2",
    ];
    expect(
        &local(&records, true).unwrap(),
        &[
            ("nas.shop.example", Type::A, "10.0.0.2 10.0.0.3"),
            ("nas.shop.example", Type::ANY, "10.0.0.2 10.0.0.3"),
            ("nas.shop.example", Type::AAAA, "NoData"),
            ("files.shop.example", Type::A, "Alias"),
            ("files.shop.example", Type::CNAME, "nas.shop.example."),
            ("shop.example", Type::A, "ask"),
            ("nas.shop.example", Type::DS, "ask"),
            ("nas.shop.example", Type::DNSKEY, "ask"),
            ("x.nas.shop.example", Type::A, "ask"),
            ("x.y.dev.example", Type::A, "10.0.0.4"),
            ("dev.example", Type::A, "ask"),
            ("b.lan", Type::A, "NoData"),
            ("c.lan", Type::A, "NxDomain"),
            ("localhost", Type::A, "127.0.0.2"),
            ("localhost", Type::AAAA, "::1"),
        ],
    );
}

#[test]
fn a_bad_record_is_refused_with_its_text() {
    for records in [
        &["a. A 1.2.3"][..],
        &["a. DNAME b."],
        &["a. A 10.0.0.1", "a. CNAME b."],
    ] {
        let refusal = local(records, false).err().unwrap().to_string();
        assert!(refusal.contains(records[records.len() - 1]), "{refusal}");
    }
}

#[test]
fn private_addresses_are_found_in_every_form() {
    let is_private =
        |data: &str| private_address(&[format!("a. {data}").parse().unwrap()]).is_some();
    for data in [
        "A 10.1.2.3",
        "A 172.31.0.1",
        "A 192.168.0.1",
        "A 127.0.0.1",
        "A 0.0.0.0",
        "A 100.64.0.1",
        "A 169.254.0.1",
        "AAAA ::",
        "AAAA ::1",
        "AAAA fd00::1",
        "AAAA fe80::1",
        "AAAA ::ffff:10.0.0.1",
        "HTTPS 1 . alpn=h2 ipv4hint=192.0.2.1,10.0.0.1",
        "SVCB 1 b. ipv6hint=fd00::1",
    ] {
        assert!(is_private(data), "{data}");
    }
    for data in [
        "A 172.32.0.1",
        "A 100.128.0.1",
        "AAAA 2001:db8::1",
        "HTTPS 1 . ipv4hint=192.0.2.1",
        "TXT 10.0.0.1",
    ] {
        assert!(!is_private(data), "{data}");
    }
}
