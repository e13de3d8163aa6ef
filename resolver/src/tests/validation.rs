//! The chain of trust, and how it meets forward zones and local data.

use data_encoding::BASE32HEX_NOPAD;
use transport::dnssec::nsec3_hash;
use transport::{Ede, Flags, Message, Rcode, Record, Type};

use super::authority::answer;
use super::world::*;
use crate::Resolver;
use crate::clock::unix_time;
use crate::signer::{KEY_SIGNING, Key, sign_zone};

const ANCHORED: &str = "trust_anchors = 'anchors'\n";
const WWW: &str = "www A 192.0.2.1";

pub(super) fn key(origin: &str) -> Key {
    Key::new(&name(origin), &[7; 32], KEY_SIGNING).unwrap()
}

/// The record and its signature by the zone `origin`.
pub(super) fn signed_by(origin: &str, record: Record) -> Vec<Record> {
    let valid = unix_time() - 3600..unix_time() + 86_400;
    let signature = key(origin).sign(std::slice::from_ref(&record), &valid);
    vec![record, signature]
}

/// Serves a signed zone, and gives its DS record.
pub(super) fn serve_signed(server: &Server, origin: &str, text: &str) -> String {
    let key = key(origin);
    let lines = server.parse(origin, text).into_iter();
    let text: String = lines.map(|record| format!("{record}\n")).collect();
    let valid = unix_time() - 3600..unix_time() + 86_400;
    let signed = sign_zone(&name(origin), &text, &[&key], &valid).unwrap();
    server.serve(origin, records(&signed));
    format!("{}\n", key.ds())
}

/// A signed root and `example.`, and the signed `z.example.` on hosts 3 and 4.
pub(super) struct Signed {
    pub(super) world: World,
    pub(super) root: Server,
    pub(super) example: Server,
    pub(super) zone: [Server; 2],
}

impl Signed {
    pub(super) fn new(example_text: &str, zone_text: &str) -> Self {
        let (world, root, example) = World::new("");
        let zone = [3, 4].map(|host| world.server(host));
        let [ds, _] = zone
            .each_ref()
            .map(|server| serve_signed(server, "z.example.", zone_text));
        let cut = "z NS a.z\nz NS b.z\na.z A %3\nb.z A %4";
        let ds = serve_signed(&example, "example.", &format!("{cut}\n{ds}{example_text}"));
        let cut = ". NS ns.root.\nns.root. A %1\nexample. NS ns.example.\nns.example. A %2";
        let anchor = serve_signed(&root, ".", &format!("{cut}\n{ds}"));
        std::fs::write(world.folder.path().join("anchors"), anchor).unwrap();
        Self {
            world,
            root,
            example,
            zone,
        }
    }

    pub(super) fn resolver(&self, extra: &str) -> Resolver {
        self.world.resolver(&format!("{ANCHORED}{extra}"))
    }

    pub(super) fn bend(&self, quirk: impl Fn(&Seen, Message) -> Message + Copy + Send + 'static) {
        for server in &self.zone {
            server.quirk(move |seen, reply| Some(quirk(seen, reply)));
        }
    }
}

fn forge(_: &Seen, mut reply: Message) -> Message {
    let addresses = reply.answer.iter_mut().filter(|r| r.rtype == Type::A);
    addresses.for_each(|record| record.data = vec![203, 0, 113, 66]);
    reply
}

async fn verdict(resolver: &Resolver, question: &str) -> (String, bool) {
    let reply = ask(resolver, question).await;
    (summary(&reply), reply.flags.contains(Flags::AD))
}

fn secure(text: &str) -> (String, bool) {
    (text.into(), true)
}

fn insecure(text: &str) -> (String, bool) {
    (text.into(), false)
}

#[tokio::test]
async fn ad_and_signatures_go_only_to_clients_that_ask_for_them() {
    let resolver = Signed::new("", WWW).resolver("");
    for (flags, dnssec_ok) in [
        (Flags::NONE, false),
        (Flags::AD, false),
        (Flags::NONE, true),
    ] {
        let mut query = query("www.z.example");
        query.flags = Flags::RD | flags;
        query.edns.as_mut().unwrap().dnssec_ok = dnssec_ok;
        let reply = send(&resolver, &query).await;
        assert_eq!(
            reply.flags.contains(Flags::AD),
            dnssec_ok || flags == Flags::AD
        );
        assert_eq!(reply.answer.len(), 1 + usize::from(dnssec_ok));
    }
}

#[tokio::test]
async fn the_ds_records_in_referrals_spare_a_query_each() {
    let signed = Signed::new("plain NS ns.plain\nns.plain A %5", WWW);
    signed.world.server(5).zone("plain.example.", WWW);
    let resolver = signed.resolver("");
    assert_eq!(
        verdict(&resolver, "www.z.example").await,
        secure("192.0.2.1")
    );
    assert_eq!(
        verdict(&resolver, "www.plain.example").await,
        insecure("192.0.2.1")
    );
    let asked = [signed.root.log(), signed.example.log()].concat();
    assert!(asked.iter().all(|seen| seen.qtype != Type::DS));
}

#[tokio::test]
async fn a_server_whose_reply_is_bogus_is_passed_over() {
    let hosts: String = (0..10).map(|n| format!("h{n} A 192.0.2.1\n")).collect();
    let signed = Signed::new("", &hosts);
    signed.zone[0].quirk(|seen, reply| Some(forge(seen, reply)));
    let resolver = signed.resolver("");
    for n in 0..10 {
        assert_eq!(
            verdict(&resolver, &format!("h{n}.z.example")).await,
            secure("192.0.2.1")
        );
    }
}

#[tokio::test]
async fn what_a_client_fetches_with_cd_reaches_no_other() {
    let signed = Signed::new("", WWW);
    signed.bend(forge);
    let (resolver, mut unchecked) = (signed.resolver(""), query("www.z.example"));
    unchecked.flags |= Flags::CD;
    for _ in 0..2 {
        let reply = send(&resolver, &unchecked).await;
        assert_eq!(
            (summary(&reply), reply.flags.contains(Flags::AD)),
            insecure("203.0.113.66")
        );
        assert_eq!(
            cause(&ask(&resolver, "www.z.example").await).0,
            Ede::DNSSEC_BOGUS
        );
    }
    assert_eq!(resolver.stats().bogus, 2);
}

#[tokio::test]
async fn a_bogus_reply_is_not_papered_over_with_stale_data() {
    let signed = Signed::new("", "www 60 A 192.0.2.1");
    let resolver = signed.resolver("");
    assert_eq!(
        verdict(&resolver, "www.z.example").await,
        secure("192.0.2.1")
    );
    signed.bend(forge);
    resolver.core.clock.skip(100);
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn stripping_signatures_does_not_make_a_zone_unsigned() {
    let signed = Signed::new("", WWW);
    signed.bend(|_, mut reply| {
        let unsigned = |record: &Record| record.rtype != Type::RRSIG;
        reply.answer.retain(unsigned);
        reply.authority.retain(unsigned);
        reply
    });
    let reply = ask(&signed.resolver(""), "www.z.example").await;
    assert_eq!(
        (reply.rcode, cause(&reply).0),
        (Rcode::SERVFAIL, Ede::RRSIGS_MISSING)
    );
    let exempt = signed.resolver("insecure_zones = ['z.example']");
    assert_eq!(
        verdict(&exempt, "www.z.example").await,
        insecure("192.0.2.1")
    );
}

#[tokio::test]
async fn a_forged_referral_inside_a_signed_zone_leads_nowhere() {
    let signed = Signed::new("", WWW);
    signed
        .world
        .server(5)
        .zone("www.z.example.", "@ A 203.0.113.66");
    let glue = records(&signed.world.fill("ns.www.z.example. A %5"));
    for server in &signed.zone {
        let glue = glue.clone();
        server.quirk(move |seen, mut reply| {
            if seen.qtype == Type::A {
                reply = emptied(reply, Rcode::NOERROR);
                reply.authority = records("www.z.example. NS ns.www.z.example.");
                reply.additional = glue.clone();
            }
            Some(reply)
        });
    }
    assert_eq!(
        outcome(&signed.resolver(""), "www.z.example").await,
        "SERVFAIL"
    );
}

#[tokio::test]
async fn an_unsigned_zone_on_its_parents_server_is_found_to_be_so() {
    let signed = Signed::new("", "deep.sub NS a.z.example.");
    for server in &signed.zone {
        server.zone("deep.sub.z.example.", WWW);
    }
    let found = verdict(&signed.resolver(""), "www.deep.sub.z.example").await;
    assert_eq!(found, insecure("192.0.2.1"));
}

#[tokio::test]
async fn nxdomain_for_an_empty_name_in_a_signed_zone_yields_to_its_proof() {
    let signed = Signed::new("", "a.b A 192.0.2.1");
    signed.bend(|seen, mut reply| {
        if seen.name == "b.z.example." {
            reply.rcode = Rcode::NXDOMAIN;
        }
        reply
    });
    let resolver = signed.resolver("");
    assert_eq!(verdict(&resolver, "b.z.example").await, secure("NOERROR"));
    assert_eq!(
        verdict(&signed.resolver(""), "a.b.z.example").await,
        secure("192.0.2.1")
    );
}

#[tokio::test]
async fn a_proven_denial_or_dname_answers_for_the_names_below() {
    let signed = Signed::new("old DNAME z", "x A 192.0.2.1\ny A 192.0.2.2");
    let resolver = signed.resolver("");
    assert_eq!(
        verdict(&resolver, "secret.gone.example").await,
        secure("NXDOMAIN")
    );
    assert!(
        !signed
            .example
            .names()
            .contains(&"secret.gone.example.".into())
    );
    assert_eq!(
        verdict(&resolver, "x.old.example").await,
        secure("192.0.2.1")
    );
    signed.example.forget();
    resolver.core.cache.denials.resize(0);
    assert_eq!(
        verdict(&resolver, "other.gone.example TXT").await,
        secure("NXDOMAIN")
    );
    assert_eq!(
        verdict(&resolver, "y.old.example").await,
        secure("192.0.2.2")
    );
    assert!(signed.example.log().is_empty());
}

#[tokio::test]
async fn a_validated_wildcard_answers_for_the_names_that_its_proof_spans() {
    let signed = Signed::new("", "*.w A 192.0.2.1\nm.w A 192.0.2.2");
    let zones = [(name("z.example."), signed.zone[0].records())];
    for server in &signed.zone {
        let zones = zones.clone();
        server.quirk(move |seen, mut reply| {
            if seen.name == "b.w.z.example." {
                reply.rcode = Rcode::NOERROR;
                reply.answer = answer(&zones, &query("*.w.z.example")).answer;
                reply
                    .answer
                    .iter_mut()
                    .for_each(|record| record.name = name(&seen.name));
            }
            Some(reply)
        });
    }
    let resolver = signed.resolver("");
    assert_eq!(
        verdict(&resolver, "b.w.z.example").await,
        secure("192.0.2.1")
    );
    // The servers themselves would deny this one, without a valid proof.
    assert_eq!(
        verdict(&resolver, "c.w.z.example").await,
        secure("192.0.2.1")
    );
    assert_eq!(
        verdict(&resolver, "m.w.z.example").await,
        secure("192.0.2.2")
    );
}

#[tokio::test]
async fn the_roots_cached_denial_does_not_hide_a_forward_or_stub_zone() {
    for (table, zone) in [("forward", "corp.internal."), ("stub", "corp.lan.")] {
        let signed = Signed::new("", "");
        signed.world.server(9).zone(zone, WWW);
        let table = format!("[[{table}]]\nzone = '{zone}'\nto = ['%9:%PORT']");
        let resolver = signed.resolver(&format!("special_names = false\n{table}"));
        let tld = name(zone).suffix(1).to_string();
        assert_eq!(verdict(&resolver, &tld).await, secure("NXDOMAIN"));
        assert_eq!(
            verdict(&resolver, &format!("www.{zone}")).await,
            insecure("192.0.2.1")
        );
    }
}

#[tokio::test]
async fn a_forward_zone_inside_a_private_reverse_zone_needs_no_further_setting() {
    for zone in ["10.in-addr.arpa.", "1.10.in-addr.arpa."] {
        let signed = Signed::new("", "");
        signed
            .world
            .server(9)
            .zone(zone, "3.2.1.10.in-addr.arpa. PTR nas.corp.");
        let resolver = signed.resolver(&format!("[[forward]]\nzone = '{zone}'\nto = ['%9:%PORT']"));
        assert_eq!(
            outcome(&resolver, "3.2.1.10.in-addr.arpa PTR").await,
            "nas.corp."
        );
        assert_eq!(
            outcome(&resolver, "1.1.168.192.in-addr.arpa PTR").await,
            "NXDOMAIN"
        );
        assert!(signed.root.log().is_empty());
    }
}

#[tokio::test]
async fn a_forwarder_cannot_forge_a_signed_zone() {
    let signed = Signed::new("", WWW);
    let resolver = signed.resolver("[[forward]]\nzone = 'z.example'\nto = ['%3:%PORT']");
    assert_eq!(
        verdict(&resolver, "www.z.example").await,
        secure("192.0.2.1")
    );
    signed.zone[0].zone("z.example.", "ftp A 203.0.113.66");
    assert_eq!(outcome(&resolver, "ftp.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn a_local_record_overrides_its_name_and_leaves_those_below_validated() {
    let signed = Signed::new("alias CNAME z", "@ A 192.0.2.1\nwww A 192.0.2.1");
    let resolver = signed.resolver("");
    assert_eq!(
        verdict(&resolver, "alias.example").await,
        secure("192.0.2.1")
    );
    let local = format!("{ANCHORED}local_records = ['z.example. A 10.0.0.1']");
    resolver.reload(&signed.world.config(&local)).unwrap();
    assert_eq!(
        verdict(&resolver, "alias.example").await,
        insecure("10.0.0.1")
    );
    assert_eq!(
        verdict(&resolver, "www.z.example").await,
        secure("192.0.2.1")
    );
}

#[tokio::test]
async fn private_addresses_are_blocked_on_request_outside_private_zones() {
    let (world, ..) = World::new("a A 10.0.0.1\na.home A 10.0.0.1\nwww A 192.0.2.1");
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "a.example").await, "10.0.0.1");
    let filter = "block_private_addresses = true\nprivate_zones = ['home.example']";
    resolver.reload(&world.config(filter)).unwrap();
    assert_eq!(cause(&ask(&resolver, "a.example").await).0, Ede::BLOCKED);
    assert_eq!(outcome(&resolver, "a.home.example").await, "10.0.0.1");
}

#[tokio::test]
async fn keys_away_from_an_apex_are_secure_data_but_never_a_zones_keys() {
    let stray = Record {
        ttl: 3600,
        ..key("sub.z.example").dnskey().clone()
    };
    let signed = Signed::new("", &stray.to_string());
    let resolver = signed.resolver("");
    let reply = ask(&resolver, "sub.z.example DNSKEY").await;
    assert!(reply.flags.contains(Flags::AD), "{reply:?}");
    assert_eq!(reply.answer[0].data, stray.data);

    // While that is cached, the name is delegated to another key, and the stray one signs.
    let real = Key::new(&stray.name, &[8; 32], KEY_SIGNING).unwrap();
    let cut = format!("sub NS ns.sub\nns.sub A %5\n{}", real.ds());
    for server in &signed.zone {
        serve_signed(server, "z.example.", &cut);
    }
    serve_signed(&signed.world.server(5), "sub.z.example.", WWW);
    resolver.core.clock.skip(400);
    let reply = ask(&resolver, "www.sub.z.example").await;
    assert_eq!(
        (reply.rcode, cause(&reply).0),
        (Rcode::SERVFAIL, Ede::DNSKEY_MISSING)
    );
}

#[tokio::test]
async fn a_parents_signature_does_not_vouch_for_the_keys_at_an_apex() {
    let signed = Signed::new("", WWW);
    signed.bend(|seen, mut reply| {
        if seen.qtype == Type::DNSKEY {
            reply.answer = signed_by("example", key("z.example").dnskey().clone());
        }
        reply
    });
    assert_eq!(
        outcome(&signed.resolver(""), "z.example DNSKEY").await,
        "SERVFAIL"
    );
}

#[tokio::test]
async fn a_star_that_a_wildcard_matched_is_not_taken_for_a_wildcard() {
    let hash = |text: &str| nsec3_hash(name(text).as_wire(), &[], 0);
    let mut ends = ["z.example", "*.z.example"].map(hash);
    ends.sort_unstable();
    let link_over = |text: &str| {
        let inner = usize::from((ends[0]..ends[1]).contains(&hash(text)));
        let owner = format!("{}.z.example", BASE32HEX_NOPAD.encode(&ends[1 - inner]));
        let data = [&[1, 0, 0, 0, 0, 20], &ends[inner][..]].concat();
        Record::new(name(&owner), Type::NSEC3, 300, data)
    };
    let needed = link_over("a.z.example");
    let mut below = (0..).map(|n| format!("x{n}.a.z.example"));
    let below = below.find(|text| link_over(text) != needed).unwrap();
    let links = [needed.clone(), link_over(&below)];
    let links = links.map(|link| signed_by("z.example", link)).concat();

    let signed = Signed::new("", "");
    for server in &signed.zone {
        let links = links.clone();
        server.quirk(move |seen, mut reply| {
            if seen.qtype == Type::A {
                let wildcard = records("*.z.example. 300 A 192.0.2.1").remove(0);
                (reply.rcode, reply.authority) = (Rcode::NOERROR, links.clone());
                reply.answer = signed_by("z.example", wildcard);
                for record in &mut reply.answer {
                    record.name = name(&seen.name);
                }
            }
            Some(reply)
        });
    }
    let resolver = signed.resolver("qname_minimisation = false");
    assert_eq!(
        verdict(&resolver, "*.a.z.example").await,
        secure("192.0.2.1")
    );
    let mut query = query(&below);
    query.edns.as_mut().unwrap().dnssec_ok = true;
    assert_eq!(send(&resolver, &query).await.authority[0].name, needed.name);
    assert_eq!(resolver.stats().synthesised, 1);
}

#[tokio::test]
async fn a_revoked_key_signs_nothing_even_in_a_replayed_key_set() {
    let (signed, zone) = (Signed::new("", ""), name("z.example"));
    let [kept, lost, revoked] = [(7, KEY_SIGNING), (8, KEY_SIGNING), (8, KEY_SIGNING | 128)]
        .map(|(seed, flags)| Key::new(&zone, &[seed; 32], flags).unwrap());
    let anchors = format!("{}\n{}\n", kept.ds(), lost.ds());
    std::fs::write(signed.world.folder.path().join("anchors"), anchors).unwrap();
    let valid = unix_time() - 3600..unix_time() + 86_400;
    let sign = |set: &[Record], key: &Key| [set, &[key.sign(set, &valid)]].concat();
    let old_keys = sign(&[kept.dnskey().clone(), lost.dnskey().clone()], &kept);
    let data = sign(&records("www.z.example. A 192.0.2.1"), &lost);
    for server in &signed.zone {
        server.serve("z.example.", [&old_keys[..], &data].concat());
    }
    let before = verdict(&signed.resolver(""), "www.z.example").await;
    assert_eq!(before, secure("192.0.2.1"));

    let resolver = signed.resolver("");
    let new_keys = sign(&[kept.dnskey().clone(), revoked.dnskey().clone()], &revoked);
    let settings = resolver.core.settings.load_full();
    assert!(settings.anchors.observe(&zone, &new_keys, unix_time()));
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn the_two_nsec_records_at_a_cut_are_told_apart() {
    let signed = Signed::new("", WWW);
    signed.bend(|_, mut reply| {
        if reply.rcode == Rcode::NXDOMAIN {
            let parents = records("z.example. NSEC example. NS DS RRSIG NSEC").remove(0);
            reply.authority.extend(signed_by("example", parents));
        }
        reply
    });
    assert_eq!(
        verdict(&signed.resolver(""), "gone.z.example").await,
        secure("NXDOMAIN")
    );
}

#[tokio::test]
async fn a_resolver_that_stands_in_for_a_server_is_told_not_to_validate() {
    let signed = Signed::new("", WWW);
    signed.bend(|_, mut reply| {
        reply.flags = Flags::QR | Flags::RA;
        reply
    });
    let resolver = signed.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    for seen in signed.zone.iter().flat_map(Server::log) {
        let flags = seen.query.flags;
        assert_eq!(flags.contains(Flags::CD), flags.contains(Flags::RD));
    }
}
