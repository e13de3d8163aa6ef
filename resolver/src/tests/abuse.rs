//! Servers that lie, and zones that are built to waste work.

use std::collections::HashSet;

use futures_util::future::join_all;
use transport::{Class, EdnsOption, Rcode, Type};

use super::world::*;
use crate::Resolver;

#[tokio::test]
async fn every_query_has_a_fresh_port_and_id() {
    let (world, zone) = World::with_zone("");
    let resolver = world.resolver("");
    for n in 0..40 {
        ask(&resolver, &format!("h{n}.z.example")).await;
    }
    let ports: HashSet<_> = zone.log().iter().map(|seen| seen.from.port()).collect();
    let ids: HashSet<_> = zone.log().iter().map(|seen| seen.query.id).collect();
    assert!(ports.len() > 35 && ids.len() > 35, "{ports:?} {ids:?}");
}

#[tokio::test]
async fn records_outside_the_question_are_neither_served_nor_cached() {
    let (world, ..) = World::new("z NS ns.z\nns.z A %3\nbank A 192.0.2.1");
    let zone = world
        .server(3)
        .zone("z.example.", "www CNAME bank.example.");
    zone.quirk(|_, mut reply| {
        let poison = records("bank.example. A 203.0.113.66");
        reply.answer.extend(poison.clone());
        reply.authority = records("example. NS ns.z.example.");
        reply.additional = poison;
        Some(reply)
    });
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    assert_eq!(outcome(&resolver, "bank.example").await, "192.0.2.1");
}

#[tokio::test]
async fn glue_from_outside_the_bailiwick_is_ignored() {
    let (world, ..) = World::new("z NS ns.z\nns.z A %3\nhost A %4");
    let zone = world.server(3).zone("z.example.", "sub NS host.example.");
    let forged = records(&world.fill("host.example. A %5"));
    zone.quirk(move |_, mut reply| {
        reply.additional = forged.clone();
        Some(reply)
    });
    world.server(4).zone("sub.z.example.", "www A 192.0.2.1");
    world.server(5).zone("sub.z.example.", "www A 203.0.113.66");
    assert_eq!(
        outcome(&world.resolver(""), "www.sub.z.example").await,
        "192.0.2.1"
    );
}

#[tokio::test]
async fn glue_never_answers_a_client() {
    let (world, _) = World::with_zone("ns A %53");
    let resolver = world.resolver("");
    ask(&resolver, "www.z.example").await;
    assert_eq!(outcome(&resolver, "ns.z.example").await, world.fill("%53"));
}

#[tokio::test]
async fn a_removed_zone_cannot_keep_itself_or_its_children_alive() {
    let (world, _, example) = World::new("z 100 NS ns.z\nns.z A %3");
    let ghost = "@ 86400 NS ns\nns 86400 A %3\nsub 86400 NS ns.sub\nns.sub 86400 A %4";
    world.server(3).zone("z.example.", ghost);
    world
        .server(4)
        .zone("sub.z.example.", "a A 192.0.2.1\nb A 192.0.2.1");
    let resolver = world.resolver("");
    ask(&resolver, "z.example SOA").await;
    example.zone("example.", "");
    resolver.core.clock.skip(60);
    ask(&resolver, "z.example NS").await;
    assert_eq!(outcome(&resolver, "a.sub.z.example").await, "192.0.2.1");
    resolver.core.clock.skip(41);
    assert_eq!(outcome(&resolver, "b.sub.z.example").await, "NXDOMAIN");
}

#[tokio::test]
async fn a_reply_without_the_expected_cookie_is_checked_over_tcp() {
    let (world, zone) = World::with_zone("a A 192.0.2.1\nb A 192.0.2.1");
    zone.quirk(|seen, mut reply| {
        let sent = seen.query.edns.as_ref()?.option(EdnsOption::COOKIE)?;
        if seen.name == "b.z.example." && !seen.tcp {
            reply.answer = records("b.z.example. A 203.0.113.66");
            return Some(reply);
        }
        if sent.len() == 8 {
            reply = emptied(reply, Rcode::BADCOOKIE);
        }
        let cookie = [&sent[..8], b"from server"].concat();
        reply
            .edns
            .as_mut()?
            .push_option(EdnsOption::COOKIE, &cookie);
        Some(reply)
    });
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "a.z.example").await, "192.0.2.1");
    assert!(zone.log().iter().all(|seen| !seen.tcp));
    assert_eq!(outcome(&resolver, "b.z.example").await, "192.0.2.1");
}

#[tokio::test]
async fn a_delegation_to_loopback_is_not_followed_by_default() {
    let (world, _, example) = World::new("www A 192.0.2.1");
    let mut config = world.config("");
    config.ask_loopback = false;
    let resolver = Resolver::new(&config, None).unwrap();
    assert_eq!(outcome(&resolver, "www.example").await, "SERVFAIL");
    assert!(example.log().is_empty());
}

#[tokio::test]
async fn a_referral_to_hundreds_of_glueless_names_costs_few_queries() {
    let servers: String = (0..300).map(|n| format!("z NS ns{n}.victim\n")).collect();
    let (world, ..) = World::new(&format!(
        "{servers}victim NS ns.victim\nns.victim A %3\nwww A 192.0.2.1"
    ));
    let victim = world.server(3).zone("victim.example.", "");
    let resolver = world.resolver("");
    let both = [
        outcome(&resolver, "a.z.example"),
        outcome(&resolver, "www.example"),
    ];
    assert_eq!(join_all(both).await, ["SERVFAIL", "192.0.2.1"]);
    assert!(victim.names().len() <= 5, "{:?}", victim.names());
}

#[tokio::test]
async fn zones_that_delegate_to_each_other_fail_with_few_queries() {
    let cycle = (0..13).map(|n| format!("a NS ns{n}.b\nb NS ns{n}.a\n"));
    let (world, _, example) = World::new(&(cycle.collect::<String>() + "www A 192.0.2.1"));
    let resolver = world.resolver("");
    let all = ["x.a.example", "x.b.example", "www.example"].map(|q| outcome(&resolver, q));
    assert_eq!(join_all(all).await, ["SERVFAIL", "SERVFAIL", "192.0.2.1"]);
    assert!(example.log().len() < 20, "{:?}", example.names());
    let reply = ask(&resolver, "y.a.example").await;
    assert!(
        cause(&reply).1.contains("depend on each other"),
        "{:?}",
        cause(&reply)
    );
}

#[tokio::test]
async fn endless_fresh_glueless_referrals_end_with_the_budget() {
    let (world, _, example) = World::new("");
    let mut fresh = 0;
    example.quirk(move |seen, reply| {
        let mut reply = emptied(reply, Rcode::NOERROR);
        let zone = name(&seen.name).suffix(2);
        for _ in 0..10 {
            fresh += 1;
            reply
                .authority
                .extend(records(&format!("{zone} NS ns.n{fresh}.example.")));
        }
        Some(reply)
    });
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
    assert!(resolver.stats().upstream_queries <= 200);
}

#[tokio::test]
async fn identical_questions_share_one_upstream_query() {
    let (world, zone) = World::with_zone("www A 192.0.2.1");
    let resolver = world.resolver("");
    let answers = join_all((0..50).map(|_| outcome(&resolver, "www.z.example"))).await;
    assert_eq!(answers, ["192.0.2.1"; 50]);
    let retries = resolver.stats().upstream_timeouts as usize;
    assert!(zone.log().len() <= 1 + retries);
}

#[tokio::test]
async fn different_questions_share_the_queries_that_they_have_in_common() {
    let (world, _, example) = World::new("z NS ns.z\nns.z A %3");
    world.server(3).zone("z.example.", "");
    let resolver = world.resolver("");
    ask(&resolver, "example SOA").await;
    example.forget();
    let names: Vec<_> = (0..50).map(|n| format!("h{n}.z.example")).collect();
    join_all(names.iter().map(|name| ask(&resolver, name))).await;
    assert!(example.log().len() <= 4, "{}", example.log().len());
}

#[tokio::test]
async fn a_dead_zone_cannot_hold_more_than_its_share_of_queries() {
    let (world, ..) = World::new("z NS ns.z\nns.z A %3\nwww A 192.0.2.1");
    world.server(3).zone("z.example.", "");
    let resolver = world.resolver("");
    ask(&resolver, "z.example SOA").await;
    let delegation = resolver
        .core
        .cache
        .delegations
        .get(&name("z.example"), 0)
        .unwrap();
    let slots = |now| std::iter::repeat_n(now, 10_000).map_while(|now| delegation.take_slot(now));
    assert_eq!(slots(0).collect::<Vec<_>>().len(), 2000);
    resolver.core.clock.skip(100);
    let held: Vec<_> = slots(resolver.core.clock.now()).collect();
    assert_eq!(held.len(), 500);
    let reply = ask(&resolver, "more.z.example").await;
    assert!(cause(&reply).1.contains("too many queries are open"));
    assert_eq!(outcome(&resolver, "www.example").await, "192.0.2.1");
    drop(held);
    assert_eq!(outcome(&resolver, "more.z.example").await, "NXDOMAIN");
}

#[tokio::test]
async fn a_reply_without_its_question_is_not_believed_whatever_its_code() {
    let (world, zone) = World::with_zone("www A 203.0.113.66");
    zone.quirk(|_, mut reply| {
        (reply.question, reply.rcode) = (None, Rcode::YXDOMAIN);
        Some(reply)
    });
    assert_eq!(
        outcome(&world.resolver(""), "www.z.example").await,
        "SERVFAIL"
    );
}

#[tokio::test]
async fn an_alias_with_bytes_after_its_name_is_not_passed_on() {
    let (world, zone) = World::with_zone("www CNAME a");
    zone.quirk(|_, mut reply| {
        reply.answer.iter_mut().for_each(|r| r.data.push(b'A'));
        Some(reply)
    });
    assert_eq!(
        outcome(&world.resolver(""), "www.z.example CNAME").await,
        "SERVFAIL"
    );
}

#[tokio::test]
async fn a_referral_brings_no_proofs_from_outside_the_bailiwick() {
    let (world, zone) = World::with_zone("");
    zone.quirk(|_, reply| {
        let mut reply = emptied(reply, Rcode::NOERROR);
        let text = "sub.z.example. NS a.\nsub.z.example. NSEC z.example. NS\nbank. NSEC c. A";
        reply.authority = records(text);
        Some(reply)
    });
    let mut query = query("sub.z.example DS");
    query.edns.as_mut().unwrap().dnssec_ok = true;
    let reply = send(&world.resolver(""), &query).await;
    let owners: Vec<_> = reply.authority.into_iter().map(|r| r.name).collect();
    assert_eq!(owners, [name("sub.z.example")]);
}

#[tokio::test]
async fn any_is_answered_with_the_first_set_that_can_be_used() {
    let (world, zone) = World::with_zone("");
    zone.quirk(|_, reply| {
        let mut reply = emptied(reply, Rcode::NOERROR);
        reply.answer = records("z.example. TXT a\nz.example. AAAA ::1\nz.example. A 192.0.2.1");
        reply.answer[0].class = Class::CH;
        reply.answer[1].data.pop();
        Some(reply)
    });
    assert_eq!(
        outcome(&world.resolver(""), "z.example ANY").await,
        "192.0.2.1"
    );
}

#[tokio::test]
async fn hundreds_of_signatures_proofs_and_soa_records_are_not_kept() {
    let (world, zone) = World::with_zone("www A 192.0.2.1");
    zone.quirk(|seen, mut reply| {
        for n in 0..200 {
            let signature = format!("{} RRSIG A 15 3 1 1 1 {n} . AAAA", seen.name);
            reply.answer.extend(records(&signature));
            let text = format!("z.example. NSEC n{n}. A\nz.example. SOA . . {n} 1 1 1 300");
            reply.authority.extend(records(&text));
        }
        Some(reply)
    });
    let resolver = world.resolver("");
    for (owner, expected) in [("www.z.example", 17), ("absent.z.example", 1)] {
        ask(&resolver, owner).await;
        let entry = resolver
            .core
            .cache
            .answers
            .get(name(owner).as_wire(), Type::A);
        assert_eq!(entry.unwrap().packed().count(), expected, "{owner}");
    }
}
