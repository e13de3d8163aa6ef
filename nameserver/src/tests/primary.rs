use transport::{EdnsOption, Rcode, Tsig, TsigKey};

use super::*;
use crate::transfer::{MAX_OUTGOING, is_newer, unix_time};

fn allowing(grant: &str, body: &str) -> Lab {
    Lab::start(
        &format!("{KEY}{ONE_ZONE}allow_transfer = ['{grant}']"),
        &[("zone", &zone_text(1, body))],
    )
}

/// Each record as its first label, or as its serial.
fn ixfr(lab: &Lab, serial: u32, protocol: Protocol) -> String {
    let mut message = query("example IXFR");
    message.authority.push(
        format!("example. 0 SOA . . {serial} 0 0 0 0")
            .parse()
            .unwrap(),
    );
    let records = lab
        .send(&message, protocol)
        .into_iter()
        .flat_map(|reply| reply.answer);
    let word = |record: Record| match record.soa() {
        Some(soa) => soa.serial.to_string(),
        None => String::from_utf8_lossy(record.name.labels().next().unwrap()).into(),
    };
    records.map(word).collect::<Vec<_>>().join(" ")
}

#[test]
fn serials_compare_round_the_circle() {
    assert!(is_newer(2, 1) && is_newer(0, u32::MAX) && is_newer(1 << 31, 1));
    assert!(!is_newer(1, 1) && !is_newer(1, 2) && !is_newer(1 << 31, 0) && !is_newer(0, 1 << 31));
}

#[tokio::test]
async fn a_transfer_needs_both_the_address_and_the_key_of_a_grant() {
    let lab = allowing("192.0.2.0/24 key k", "");
    let wrong = TsigKey::new(name("k"), "hmac-sha256", &[7; 32]).unwrap();
    for (client, key, rcode) in [
        (CLIENT, Some(&lab.config.keys[0]), Rcode::NOERROR),
        (CLIENT, None, Rcode::REFUSED),
        (CLIENT, Some(&wrong), Rcode::NOTAUTH),
        ("198.51.100.1:1", Some(&lab.config.keys[0]), Rcode::REFUSED),
    ] {
        let mut bytes = query("example AXFR").encode();
        key.map(|key| Tsig::sign_request(key, &mut bytes, unix_time()));
        let reply = Message::decode(&lab.send_bytes(&bytes, Protocol::Tcp, client)[0]).unwrap();
        assert_eq!(
            (reply.rcode, reply.answer.is_empty()),
            (rcode, rcode != Rcode::NOERROR)
        );
    }
}

#[tokio::test]
async fn axfr_has_every_record_between_two_soa_records() {
    let big = format!(
        "big TXT {}\nsub NS ns\nhidden.sub TXT too",
        format!("{} ", "x".repeat(250)).repeat(250)
    );
    let lab = allowing("0.0.0.0/0", &format!("{}{big}", hosts(3000)));
    let messages = lab.send(&query("example AXFR"), Protocol::Tcp);
    assert!(messages.len() > 3);
    let records: Vec<_> = messages
        .into_iter()
        .flat_map(|message| message.answer)
        .collect();
    assert_eq!(
        (records[0].rtype, Some(&records[0]), records.len()),
        (Type::SOA, records.last(), 3007)
    );
    assert_eq!(lab.ask_udp("example AXFR").rcode, Rcode::NOTIMP);
}

#[tokio::test]
async fn ixfr_is_made_from_the_differences_between_reloads() {
    let lab = allowing("0.0.0.0/0", "a A 192.0.2.1\nb A 192.0.2.1");
    lab.reload_zone(&zone_text(2, "b A 192.0.2.1\nb A 192.0.2.2\nc TXT new"));
    lab.reload_zone(&zone_text(5, "b A 192.0.2.1\nb A 192.0.2.2\nc 9 TXT new"));
    assert_eq!(ixfr(&lab, 1, Protocol::Tcp), "5 1 a 2 b c 2 c 5 c 5");
    assert_eq!(ixfr(&lab, 2, Protocol::Tcp), "5 2 c 5 c 5");
    assert_eq!(ixfr(&lab, 3, Protocol::Tcp), "5 example b b c ns 5");
    for (serial, protocol) in [(5, Protocol::Tcp), (6, Protocol::Tcp), (1, Protocol::Udp)] {
        assert_eq!(ixfr(&lab, serial, protocol), "5");
    }
    assert_eq!(lab.ask("example IXFR").rcode, Rcode::FORMERR);
}

#[tokio::test]
async fn the_journal_is_bounded_and_ends_at_a_change_without_a_new_serial() {
    let lab = allowing("0.0.0.0/0", "");
    (2..=102).for_each(|serial| lab.reload_zone(&zone_text(serial, "")));
    assert_eq!(ixfr(&lab, 1, Protocol::Tcp), "102 example ns 102");
    assert!(ixfr(&lab, 2, Protocol::Tcp).starts_with("102 2 3 3 4"));
    lab.reload_zone(&zone_text(102, "a A 192.0.2.1"));
    assert_eq!(ixfr(&lab, 101, Protocol::Tcp), "102 example a ns 102");
    lab.reload_zone(&zone_text(103, ""));
    lab.reload_zone(&zone_text(104, &hosts(2000)));
    assert!(ixfr(&lab, 103, Protocol::Tcp).starts_with("104 example h0"));
}

#[tokio::test]
async fn no_difference_starts_at_a_serial_that_stood_for_two_versions() {
    let (lab, edited) = (allowing("0.0.0.0/0", ""), "a A 192.0.2.1");
    lab.reload_zone(&zone_text(1, edited));
    lab.reload_zone(&zone_text(2, edited));
    assert_eq!(ixfr(&lab, 1, Protocol::Tcp), "2 example a ns 2");
    for serial in 1..=4 {
        lab.reload_zone(&zone_text(serial, ""));
    }
    assert_eq!(ixfr(&lab, 2, Protocol::Tcp), "4 example ns 4");
    assert_eq!(ixfr(&lab, 3, Protocol::Tcp), "4 3 4 4");
}

#[tokio::test]
async fn a_transfer_answers_the_cookie_once_and_has_edns_throughout() {
    let (lab, mut message) = (allowing("0.0.0.0/0", &hosts(1000)), query("example AXFR"));
    let edns = message.edns.insert(Edns::new(false));
    edns.push_option(EdnsOption::COOKIE, b"12345678");
    let replies = lab.send(&message, Protocol::Tcp).into_iter();
    let cookie = |edns: Edns| edns.option(EdnsOption::COOKIE).map(<[u8]>::len);
    let cookies: Vec<_> = replies.map(|reply| cookie(reply.edns.unwrap())).collect();
    assert_eq!(cookies, [Some(24), None]);
}

#[tokio::test]
async fn transfers_at_once_are_limited() {
    let (lab, bytes) = (allowing("0.0.0.0/0", ""), query("example AXFR").encode());
    let request = Request::new(
        Query::parse(&bytes).unwrap(),
        CLIENT.parse().unwrap(),
        Protocol::Tcp,
    );
    let open: Vec<_> = (0..MAX_OUTGOING)
        .map(|_| lab.server.handle(&request, &mut Vec::new()))
        .collect();
    assert_eq!(lab.ask("example AXFR").rcode, Rcode::SERVFAIL);
    drop(open);
    assert_eq!(lab.ask("example AXFR").rcode, Rcode::NOERROR);
}
