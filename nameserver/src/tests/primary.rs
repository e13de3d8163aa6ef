use tokio::net::UdpSocket;
use tokio::time::timeout;
use transport::{EdnsOption, Opcode, Rcode, Tsig, TsigKey};

use super::*;
use crate::transfer::{is_newer, unix_time};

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

/// Starts transfers until one is refused, and leaves them unread.
fn hoard(lab: &Lab, client: &str) -> Vec<Action> {
    let bytes = query("example AXFR").encode();
    let request = Request::new(
        Query::parse(&bytes).unwrap(),
        SocketAddr::new(client.parse().unwrap(), 4000),
        Protocol::Tcp,
    );
    let actions = (0..1000).map(|_| lab.server.handle(&request, &mut Vec::new()));
    actions
        .take_while(|action| matches!(action, Action::Stream(_)))
        .collect()
}

#[tokio::test]
async fn a_client_that_holds_all_it_can_leaves_transfers_for_the_others() {
    let lab = allowing("0.0.0.0/0", "");
    let open: Vec<_> = (1..=10)
        .map(|host| hoard(&lab, &format!("192.0.2.{host}")))
        .collect();
    let counts: Vec<_> = open.iter().map(Vec::len).collect();
    assert_eq!(counts, [64, 8, 8, 8, 8, 8, 8, 8, 8, 0]);
    assert_eq!(lab.ask("example AXFR").rcode, Rcode::SERVFAIL);
    drop(open);
    assert_eq!(hoard(&lab, "192.0.2.2").len(), 64);
}

#[tokio::test]
async fn a_host_with_many_ipv6_addresses_leaves_transfers_for_other_networks() {
    let lab = allowing("::/0", "");
    let open: Vec<_> = (1..=10)
        .map(|host| hoard(&lab, &format!("2001:db8::{host}")))
        .collect();
    let counts: Vec<_> = open.iter().map(Vec::len).collect();
    assert_eq!(counts, [64, 8, 8, 8, 8, 0, 0, 0, 0, 0]);
    assert_eq!(hoard(&lab, "2001:db8:0:1::1").len(), 8);
}

#[tokio::test]
async fn a_signed_notify_waits_past_unsigned_replies_for_the_signed_one() {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    let config = format!("{KEY}{ONE_ZONE}notify = ['{address} key k']");
    let lab = Lab::start(&config, &[("zone", &zone_text(1, ""))]);
    let mut buffer = [0; 512];
    let (length, primary) = socket.recv_from(&mut buffer).await.unwrap();
    let request = Query::parse(&buffer[..length]).unwrap();
    assert_eq!(request.opcode, Opcode::NOTIFY);
    let (mut bare, mut badkey) = (Vec::new(), Vec::new());
    transport::Writer::reply(&mut bare, &request, 512).finish();
    assert!(Tsig::verify_request(&request, [], unix_time(), &mut badkey).is_err());
    let tsig = Tsig::verify_request(&request, &lab.config.keys, unix_time(), &mut Vec::new());
    let mut signed = bare.clone();
    tsig.unwrap().unwrap().sign(&mut signed, unix_time());
    let mut damaged = signed.clone();
    damaged[3] ^= 1;
    for reply in [bare, badkey, damaged, signed] {
        socket.send_to(&reply, primary).await.unwrap();
    }
    let again = timeout(Duration::from_secs(4), socket.recv(&mut buffer)).await;
    assert!(again.is_err(), "the NOTIFY was sent again");
}
