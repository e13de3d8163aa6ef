//! Entry points for the fuzz targets.

use transport::dnssec::{Budget, Keys};
use transport::{Class, Flags, Message, Name, Opcode, Question, UDP_PAYLOAD, Writer};

use crate::anchors::Anchors;
use crate::cache::{Answer, Chain, Entry};
use crate::iterate::{Asked, Delegation, Reading, classify, ds_in_referral};
use crate::local::private_address;
use crate::proof::{Denials, Proofs};

/// A state file for the built-in anchors, with a key in each state.
pub const ANCHOR_STATE: &str = r#"{"version": 1, "zones": {".": {"configured": [
". 0 DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D",
". 0 DS 38696 8 2 683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16"], "keys": [
{"key": ". 0 DNSKEY 257 3 15 AAAA", "state": "pending", "until": 9, "vouchers": [20326]},
{"key": ". 0 DNSKEY 257 3 15 AAAB", "state": "valid", "absent_since": 9},
{"key": ". 0 DNSKEY 257 3 15 AAAC", "state": "revoked"}]}}}"#;

/// Restores the trust anchors from these bytes.
pub fn anchor_state(bytes: &[u8]) {
    let anchors = Anchors::load(None, &[]).unwrap();
    anchors.resume_from(bytes);
    let root = Name::root();
    assert!(!anchors.observe(&root, &[], 0));
    assert_eq!(
        anchors.closest(&root).is_some(),
        anchors.next_refresh(0).is_some()
    );
}

/// Reads a reply from a server of the zone of `keys`, as far as what a client would be sent.
pub fn reply(reply: &Message, keys: &Keys, now: u32) {
    let zone = keys.zone();
    let Some(question) = reply.question.as_ref().filter(|q| q.name.is_within(zone)) else {
        return;
    };
    let asked = Asked {
        name: &question.name.to_lowercase(),
        qtype: question.qtype,
        bailiwick: zone,
        recursive: false,
    };
    let answer = match classify(reply, asked) {
        Reading::Answer(answer) => answer,
        Reading::Referral(cut) => {
            assert!(cut.is_below(zone) && asked.name.is_within(&cut));
            let (delegation, _) = Delegation::from_reply(reply, &cut, zone);
            let mut glued = delegation.hosts.iter().filter(|host| !host.glue.is_empty());
            assert!(glued.all(|host| host.name.is_within(zone)));
            return prove(&ds_in_referral(reply, &cut, zone), asked, keys, now);
        }
        _ => return,
    };
    let mut kept = answer.records.iter().chain(&answer.authority);
    assert!(kept.all(|record| record.name.is_within(zone)));
    assert!(private_address(&answer.records).is_none() || !answer.outcome.is_negative());
    prove(&answer, asked, keys, now);
    pass_on(&answer, asked);
}

fn prove(answer: &Answer, asked: Asked<'_>, keys: &Keys, now: u32) {
    let (Asked { name, qtype, .. }, budget) = (asked, &mut Budget::new());
    let Ok(proofs) = Proofs::verify(keys, &answer.authority, now, budget) else {
        return;
    };
    if proofs.nxdomain(name, budget).is_ok() {
        assert!(proofs.no_ds(name, budget).is_ok() || budget.is_spent());
    }
    _ = proofs.nodata(name, qtype, budget);
    _ = proofs.wildcard(name, &name.suffix(2), budget);
    let denials = Denials::new(4096);
    denials.insert(&proofs, now, 60);
    assert!(denials.bytes() <= 4096);
    if let Some(made) = denials.synthesise(name, qtype, keys.zone(), now, budget) {
        pass_on(&made, asked);
    }
    denials.flush(keys.zone());
    assert_eq!(denials.bytes(), 0);
}

/// Through the cache's packed form, and on to the wire.
fn pass_on(answer: &Answer, Asked { name, qtype, .. }: Asked<'_>) {
    let mut chain = Chain::default();
    chain
        .links
        .push(Entry::new(name, qtype, answer, (0, 60), false));
    let (mut bytes, limit) = (Vec::new(), UDP_PAYLOAD.into());
    let mut writer = Writer::new(&mut bytes, 0, Opcode::QUERY, Flags::QR, limit);
    writer.question(name.as_wire(), qtype, Class::IN);
    let fits = chain.write(&mut writer, 0, true, 0).is_ok();
    if !fits {
        writer.truncate();
    }
    writer.finish();
    let sent = Message::decode(&bytes).unwrap();
    assert!(
        sent.question
            .is_some_and(|asked: Question| asked.name == *name)
    );
    let data = |records: &[transport::Record]| -> Vec<_> {
        records
            .iter()
            .map(|r| (r.name.clone(), r.canonical_data()))
            .collect()
    };
    assert!(!fits || data(&sent.answer) == data(&answer.records));
}
