//! Queries: the fast path against the full decoder, and then through a nameserver.
#![no_main]

use dsecdns_fuzz::{queries, serve, serve_framed, sow};
use transport::{EdnsOption, Flags, Message, Protocol, Query, Tsig, TsigKey};

const SIGNED_AT: u64 = 1_600_000_000;

fn key() -> TsigKey {
    TsigKey::new("key".parse().unwrap(), "hmac-sha256", &[7; 32]).unwrap()
}

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds: Vec<Vec<u8>> = queries().iter().map(Message::encode).collect();
    let mut signed = seeds[0].clone();
    Tsig::sign_request(&key(), &mut signed, SIGNED_AT);
    let mut no_question = queries().remove(0);
    no_question.question = None;
    seeds.extend([signed, no_question.encode()]);
    seeds
}

fn compare(query: &Query<'_>, full: &Message) {
    let question = full.question.as_ref().unwrap();
    assert_eq!(query.name_wire(), question.name.as_wire());
    assert_eq!(query.lower_name(), question.name.to_lowercase().as_wire());
    assert_eq!((query.qtype, query.class), (question.qtype, question.class));
    assert_eq!(
        (query.id, query.flags, query.opcode),
        (full.id, full.flags, full.opcode)
    );
    assert_eq!(query.tsig_at, full.tsig_at);
    let (fast, edns) = (query.edns, full.edns.as_ref());
    assert_eq!(
        fast.map(|edns| (edns.udp_payload, edns.version, edns.dnssec_ok)),
        edns.map(|edns| (edns.udp_payload, edns.version, edns.dnssec_ok))
    );
    let cookie = edns.and_then(|edns| edns.option(EdnsOption::COOKIE));
    assert_eq!(query.option(EdnsOption::COOKIE), cookie);
}

fn run(bytes: &[u8]) {
    let (full, mut reply) = (Message::decode(bytes), Vec::new());
    let Ok(query) = Query::parse(bytes) else {
        if Query::refuse_malformed(bytes, &mut reply) {
            assert!(reply.len() <= bytes.len() && Message::decode(&reply).is_ok());
            let sent = Message::decode(&serve_framed(bytes).unwrap()).unwrap();
            assert!(sent.id.to_be_bytes() == bytes[..2] && sent.flags.contains(Flags::QR));
        }
        // Only a pointer may make the two differ: the fast path wants the question and the OPT
        // record's owner written out.
        let is_query = |full: Message| full.question.is_some() && !full.flags.contains(Flags::QR);
        assert!(!full.is_ok_and(is_query) || bytes[12..].iter().any(|byte| *byte >= 0xc0));
        return;
    };
    if let Ok(full) = &full {
        compare(&query, full);
    }
    if Tsig::verify_request(&query, [&key()], SIGNED_AT, &mut reply).is_err() {
        Message::decode(&reply).unwrap();
    }
    for protocol in [Protocol::Udp, Protocol::Tcp] {
        for reply in serve(&query, protocol) {
            let reply = Message::decode(&reply).unwrap();
            assert!(reply.id == query.id && reply.flags.contains(Flags::QR));
        }
    }
}

libfuzzer_sys::fuzz_target!(init: sow("query", seeds()), |bytes: &[u8]| run(bytes));
