//! Whatever is done to the replies of signed zones, a client gets the truth or SERVFAIL.

use std::sync::Arc;

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use transport::{Flags, Message, Rcode, Record, Type};

use super::validation::Signed;
use super::world::*;

const SEEDS: u64 = 60;
const ZONE: &str = "www TXT one\nalias CNAME www\nold DNAME new\na.new TXT two";
const TRUTH: [(&str, &str); 7] = [
    ("www.z.example TXT", "\"one\""),
    ("alias.z.example TXT", "\"one\""),
    ("a.old.z.example TXT", "\"two\""),
    ("www.z.example MX", "NOERROR"),
    ("new.z.example", "NOERROR"),
    ("x.absent.z.example", "NXDOMAIN"),
    ("www.z.example DS", "NOERROR"),
];

/// Someone on the path, who remembers every record that has gone by.
struct Meddler {
    random: StdRng,
    seen: Vec<Record>,
}

impl Meddler {
    fn tamper(&mut self, mut reply: Message) -> Message {
        let random = &mut self.random;
        self.seen
            .extend(reply.answer.iter().chain(&reply.authority).cloned());
        // Addresses are left alone, so that no query leaves the test's own servers.
        while random.random_bool(0.4) {
            let other = self.seen.choose(random).unwrap().clone();
            let section = match random.random() {
                true => &mut reply.answer,
                false => &mut reply.authority,
            };
            let at = random.random_range(0..=section.len());
            match (random.random_range(0..9), section.get_mut(at)) {
                (0, _) => section.clear(),
                (1, _) => section.retain(|record| record.rtype != other.rtype),
                (2, _) => reply.rcode = Rcode(reply.rcode.0 ^ 3),
                (3, _) => reply.flags = Flags(reply.flags.0 ^ Flags::AA.0),
                (4, Some(record)) if other.rtype != Type::NS => record.name = other.name,
                (5, Some(record)) if !matches!(record.rtype, Type::NS | Type::A) => {
                    record
                        .data
                        .truncate(random.random_range(0..=record.data.len()));
                }
                (6, Some(record)) if record.rtype != Type::A && !record.data.is_empty() => {
                    let at = random.random_range(0..record.data.len());
                    record.data[at] = random.random();
                }
                _ => section.insert(at, other),
            }
        }
        reply
    }
}

#[tokio::test]
async fn tampering_never_yields_a_false_answer() {
    let signed = Signed::new("", ZONE);
    let (mut answered, mut failed) = (0, 0);
    for seed in 0..SEEDS {
        let meddler = Arc::new(Mutex::new(Meddler {
            random: StdRng::seed_from_u64(seed),
            seen: records("www.z.example. TXT forged"),
        }));
        for server in signed.zone.iter().chain([&signed.example]) {
            let meddler = meddler.clone();
            server.quirk(move |_, reply| Some(meddler.lock().tamper(reply)));
        }
        let resolver = signed.resolver("");
        for (question, truth) in TRUTH {
            let reply = ask(&resolver, question).await;
            if reply.rcode == Rcode::SERVFAIL {
                failed += 1;
                resolver.core.clock.skip(30);
                continue;
            }
            answered += 1;
            let got = (summary(&reply), reply.flags.contains(Flags::AD));
            assert_eq!(got, (truth.into(), true), "seed {seed}, {question}");
        }
    }
    assert!(
        answered > 0 && failed > 0,
        "{answered} answers, {failed} failures"
    );
}
