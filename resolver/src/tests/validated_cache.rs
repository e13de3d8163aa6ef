//! How long validated data lasts, and what it may not displace.

use transport::{Ede, Flags, Message, Rcode, Record, Type};

use super::validation::{Signed, key, serve_signed, signed_by};
use super::world::*;
use crate::cache::Entry;
use crate::clock::unix_time;
use crate::lookup::{Lookup, Mode, Question};

const WWW: &str = "www 60 A 192.0.2.1";

fn signed_line(line: &str) -> Vec<Record> {
    signed_by("z.example", records(line).remove(0))
}

/// Answers from `*.z.example`, with a proof that lasts a day.
fn from_wildcard(seen: &Seen, mut reply: Message) -> Message {
    if seen.qtype == Type::A {
        reply.rcode = Rcode::NOERROR;
        reply.authority = signed_line("*.z.example. 86400 NSEC z.example. A");
        reply.answer = signed_line("*.z.example. 86400 A 10.0.0.1");
        for record in &mut reply.answer {
            record.name = name(&seen.name);
        }
    }
    reply
}

fn fail(_: &Seen, reply: Message) -> Message {
    emptied(reply, Rcode::SERVFAIL)
}

#[tokio::test]
async fn a_validated_answer_is_served_stale_only_while_its_signature_holds() {
    let signed = Signed::new("", WWW);
    let (resolver, www) = (signed.resolver(""), name("www.z.example"));
    ask(&resolver, "www.z.example").await;
    signed.bend(fail);
    resolver.core.clock.skip(100);
    let reply = ask(&resolver, "www.z.example").await;
    assert!(reply.flags.contains(Flags::AD) && cause(&reply).0 == Ede::STALE_ANSWER);

    // The date cannot be moved on, so the signature is moved back.
    let cache = &resolver.core.cache;
    let mut answer = cache.answers.get(www.as_wire(), Type::A).unwrap().unpack(0);
    answer.records[1] = key("z.example").sign(&answer.records[..1], &(0..unix_time() - 1));
    let entry = Entry::new(&www, Type::A, &answer, (0, 60), false);
    cache.store(cache.epoch(), &www, &entry);
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn a_name_that_was_proven_gone_does_not_come_back_as_stale_data() {
    let signed = Signed::new("", WWW);
    let resolver = signed.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    for server in &signed.zone {
        serve_signed(server, "z.example.", "");
    }
    resolver.core.clock.skip(100);
    for question in ["other.z.example", "www.z.example"] {
        assert_eq!(outcome(&resolver, question).await, "NXDOMAIN");
    }
    assert_eq!(resolver.stats().synthesised, 1);
    signed.bend(fail);
    resolver.core.clock.skip(400);
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn the_proof_for_a_wildcard_serves_other_names_for_an_hour_at_most() {
    let signed = Signed::new("", "");
    signed.bend(from_wildcard);
    let resolver = signed.resolver("");
    for (question, synthesised) in [("a.z.example", 0), ("b.z.example", 1), ("c.z.example", 1)] {
        assert_eq!(outcome(&resolver, question).await, "10.0.0.1");
        assert_eq!(resolver.stats().synthesised, synthesised, "{question}");
        resolver.core.clock.skip(1800);
    }
}

#[tokio::test]
async fn that_a_name_has_no_ds_is_believed_for_an_hour_at_most() {
    let signed = Signed::new("", "");
    signed.bend(|seen, mut reply| {
        if seen.qtype == Type::DS {
            reply.rcode = Rcode::NOERROR;
            reply.authority = signed_line("www.z.example. 86400 NSEC z.example. A");
        }
        reply
    });
    let resolver = signed.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example DS").await, "NOERROR");
    let (cuts, now) = (&resolver.core.cache.cuts, resolver.core.clock.now());
    let known = |later| cuts.get(&name("www.z.example"), now + later).is_some();
    assert_eq!([0, 3600].map(known), [true, false]);
}

#[tokio::test]
async fn a_cached_wildcard_is_filtered_for_each_name() {
    let signed = Signed::new("", "");
    signed.bend(from_wildcard);
    let filter = "block_private_addresses = true\nprivate_zones = ['a.z.example']";
    let resolver = signed.resolver(filter);
    assert_eq!(outcome(&resolver, "a.z.example").await, "10.0.0.1");
    assert_eq!(outcome(&resolver, "b.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn what_is_learnt_in_passing_does_not_hide_a_local_record() {
    let signed = Signed::new("old DNAME z", WWW);
    let local = "local_records = ['nas.z.example. A 10.0.0.1', 'old.example. A 10.0.0.1']";
    let resolver = signed.resolver(local);
    for (question, expected) in [
        ("www.nas.z.example", "NXDOMAIN"),
        ("nas.z.example", "10.0.0.1"),
        ("www.old.example", "192.0.2.1"),
        ("old.example DNAME", "NOERROR"),
    ] {
        assert_eq!(outcome(&resolver, question).await, expected, "{question}");
    }
}

#[tokio::test]
async fn unchecked_data_does_not_replace_fresh_validated_data() {
    let signed = Signed::new("", WWW);
    let resolver = signed.resolver("");
    ask(&resolver, "www.z.example").await;
    for server in &signed.zone {
        server.zone("z.example.", "www A 203.0.113.66");
    }
    let question = Question::new(&name("www.z.example"), Type::A, Mode::Unchecked);
    Lookup::new(&resolver.core).refresh(&question).await;
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
}
