//! Finding answers in a DNS that is often broken.

use std::time::Duration;

use transport::{Ede, Flags, Rcode, Type};

use super::world::*;

const WWW: &str = "www A 192.0.2.1";

#[tokio::test]
async fn each_server_sees_only_the_next_label() {
    let (world, root, example) = World::new("z NS ns.z\nns.z A %3");
    let zone = world.server(3).zone("z.example.", "a.b A 192.0.2.1");
    assert_eq!(
        outcome(&world.resolver(""), "a.b.z.example").await,
        "192.0.2.1"
    );
    assert_eq!(root.names(), [".", "example."]);
    assert_eq!(example.names(), ["z.example."]);
    assert_eq!(zone.names(), ["b.z.example.", "a.b.z.example."]);
}

#[tokio::test]
async fn a_name_below_a_cname_is_found_with_minimisation() {
    let (world, _) = World::with_zone("com.cdn CNAME elsewhere.example.\na.com.cdn A 192.0.2.1");
    assert_eq!(
        outcome(&world.resolver(""), "a.com.cdn.z.example").await,
        "192.0.2.1"
    );
}

#[tokio::test]
async fn nxdomain_for_an_empty_name_does_not_hide_its_children() {
    let (world, zone) = World::with_zone("a.b A 192.0.2.1\nc.b A 192.0.2.2");
    zone.quirk(|seen, mut reply| {
        if seen.name == "b.z.example." {
            reply.rcode = Rcode::NXDOMAIN;
        }
        Some(reply)
    });
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "a.b.z.example").await, "192.0.2.1");
    assert_eq!(outcome(&resolver, "b.z.example").await, "NXDOMAIN");
    assert_eq!(outcome(&resolver, "c.b.z.example").await, "192.0.2.2");
}

#[tokio::test]
async fn a_server_that_drops_minimised_queries_gets_the_full_name() {
    let (world, zone) = World::with_zone("a.b A 192.0.2.1");
    zone.quirk(|seen, reply| (seen.name != "b.z.example.").then_some(reply));
    assert_eq!(
        outcome(&world.resolver(""), "a.b.z.example").await,
        "192.0.2.1"
    );
}

#[tokio::test]
async fn a_server_name_that_does_not_exist_gives_servfail_not_nxdomain() {
    let (world, ..) = World::new("z NS gone.example.");
    let reply = ask(&world.resolver(""), "www.z.example").await;
    assert_eq!(reply.rcode, Rcode::SERVFAIL);
    let (code, text) = cause(&reply);
    assert_eq!(code, Ede::NO_REACHABLE_AUTHORITY);
    assert!(text.contains("gone.example. does not exist"), "{text}");
}

/// Zones `z0` to `zN` with glueless delegations, each with an alias into the next.
fn alias_chain(aliases: usize) -> World {
    let delegations: String = (0..=aliases)
        .map(|n| format!("z{n} NS ns{n}.host\n"))
        .collect();
    let (world, ..) = World::new(&format!("{delegations}host NS ns.host\nns.host A %3"));
    let hosts: String = (0..=aliases).map(|n| format!("ns{n} A %4\n")).collect();
    world.server(3).zone("host.example.", &hosts);
    let server = world.server(4).zone(&format!("z{aliases}.example."), WWW);
    for n in 0..aliases {
        let alias = format!("www CNAME www.z{}.example.", n + 1);
        server.zone(&format!("z{n}.example."), &alias);
    }
    world
}

#[tokio::test]
async fn nine_aliases_across_zones_resolve_from_a_cold_cache() {
    let reply = ask(&alias_chain(9).resolver(""), "www.z0.example").await;
    assert_eq!(
        (reply.answer.len(), summary(&reply)),
        (10, "192.0.2.1".into())
    );
}

#[tokio::test]
async fn thirteen_aliases_are_the_most() {
    let world = alias_chain(14);
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.z1.example").await, "192.0.2.1");
    let reply = ask(&resolver, "www.z0.example").await;
    assert!(cause(&reply).1.contains("13 aliases"));
}

#[tokio::test]
async fn an_alias_loop_fails_also_from_the_cache() {
    let (world, _) = World::with_zone("a CNAME b\nb CNAME a");
    let resolver = world.resolver("");
    for _ in 0..2 {
        assert!(
            cause(&ask(&resolver, "a.z.example").await)
                .1
                .contains("loop")
        );
    }
}

#[tokio::test]
async fn a_dname_is_applied_and_an_overlong_result_is_yxdomain() {
    let long = format!("{0}.{0}.{0}", "x".repeat(63));
    let zone = format!("old DNAME new\nwww.new A 192.0.2.1\nbig DNAME {long}");
    let (world, _) = World::with_zone(&zone);
    let resolver = world.resolver("");
    let reply = ask(&resolver, "www.old.z.example").await;
    let types: Vec<_> = reply.answer.iter().map(|record| record.rtype).collect();
    assert_eq!(types, [Type::DNAME, Type::CNAME, Type::A]);
    let too_long = format!("{}.big.z.example", "y".repeat(63));
    assert_eq!(outcome(&resolver, &too_long).await, "YXDOMAIN");
}

#[tokio::test]
async fn lame_silent_and_closed_servers_are_passed_over() {
    let servers = (3..=7).map(|n| format!("z NS ns{n}.z\nns{n}.z A %{n}\n"));
    let (world, ..) = World::new(&servers.collect::<String>());
    world.server(3).fail_with(Rcode::SERVFAIL);
    world.server(4).quirk(|_, _| None);
    world.server(5).quirk(|_, reply| {
        let mut upward = emptied(reply, Rcode::NOERROR);
        upward.authority = records(". NS ns.root.");
        Some(upward)
    });
    let hosts: String = (0..8).map(|n| format!("h{n} A 192.0.2.1\n")).collect();
    world.server(7).zone("z.example.", &hosts);
    let resolver = world.resolver("");
    for n in 0..8 {
        assert_eq!(
            outcome(&resolver, &format!("h{n}.z.example")).await,
            "192.0.2.1"
        );
    }
}

#[tokio::test]
async fn the_faster_server_gets_most_queries() {
    let (world, ..) = World::new("z NS a.z\nz NS b.z\na.z A %3\nb.z A %4");
    let [slow, fast] = [3, 4].map(|host| world.server(host).zone("z.example.", ""));
    slow.delay(Duration::from_millis(300));
    let resolver = world.resolver("");
    for n in 0..60 {
        assert_eq!(
            outcome(&resolver, &format!("h{n}.z.example")).await,
            "NXDOMAIN"
        );
    }
    assert!(fast.names().len() > 3 * slow.names().len());
}

#[tokio::test]
async fn a_reply_that_comes_after_the_retry_still_counts() {
    let (world, zone) = World::with_zone(WWW);
    let mut first = true;
    zone.quirk(move |_, reply| std::mem::take(&mut first).then_some(reply));
    zone.delay(Duration::from_millis(700));
    assert_eq!(
        outcome(&world.resolver(""), "www.z.example").await,
        "192.0.2.1"
    );
}

#[tokio::test]
async fn a_silent_server_gets_a_query_three_times_at_most() {
    let (world, zone) = World::with_zone(WWW);
    zone.quirk(|_, _| None);
    assert_eq!(
        outcome(&world.resolver(""), "www.z.example").await,
        "SERVFAIL"
    );
    assert!((1..=3).contains(&zone.log().len()), "{}", zone.log().len());
}

#[tokio::test]
async fn a_truncated_reply_is_fetched_over_tcp() {
    let many: String = (0..100).map(|n| format!("big A 192.0.2.{n}\n")).collect();
    let (world, zone) = World::with_zone(&many);
    let resolver = world.resolver("");
    let found = resolver.lookup(&name("big.z.example"), Type::A).await;
    assert_eq!(found.unwrap().len(), 100);
    assert_eq!(zone.log()[0].query.edns.as_ref().unwrap().udp_payload, 1232);
    let over_udp = ask(&resolver, "big.z.example").await;
    assert!(over_udp.flags.contains(Flags::TC) && over_udp.answer.is_empty());
}

#[tokio::test]
async fn a_server_without_edns_is_asked_without_it_from_then_on() {
    let (world, zone) = World::with_zone(WWW);
    zone.quirk(|seen, mut reply| {
        if seen.query.edns.is_some() {
            reply = emptied(reply, Rcode::FORMERR);
            (reply.edns, reply.question) = (None, None);
        }
        Some(reply)
    });
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    zone.forget();
    assert_eq!(outcome(&resolver, "other.z.example").await, "NXDOMAIN");
    assert!(zone.log()[0].query.edns.is_none());
}

#[tokio::test]
async fn a_server_that_chokes_on_cookies_still_gets_edns() {
    let (world, zone) = World::with_zone(WWW);
    zone.quirk(
        |seen, reply| match seen.query.edns.as_ref()?.options.len() {
            0 => Some(reply),
            _ => Some(emptied(reply, Rcode::BADVERS)),
        },
    );
    assert_eq!(
        outcome(&world.resolver(""), "www.z.example").await,
        "192.0.2.1"
    );
}

#[tokio::test]
async fn an_empty_reply_counts_only_if_no_other_server_knows_better() {
    let (world, ..) = World::new("z NS a.z\nz NS b.z\na.z A %3\nb.z A %4");
    world.server(3).fail_with(Rcode::NOERROR);
    let hosts: String = (0..10).map(|n| format!("h{n} A 192.0.2.1\n")).collect();
    let full = world.server(4).zone("z.example.", &hosts);
    let resolver = world.resolver("");
    for n in 0..10 {
        assert_eq!(
            outcome(&resolver, &format!("h{n}.z.example")).await,
            "192.0.2.1"
        );
    }
    full.fail_with(Rcode::REFUSED);
    assert_eq!(outcome(&resolver, "www.z.example").await, "NOERROR");
}

#[tokio::test]
async fn a_resolver_listed_as_a_server_is_used_only_as_a_last_resort() {
    let (world, ..) = World::new("z NS a.z\nz NS b.z\na.z A %3\nb.z A %4");
    let cache = world
        .server(3)
        .zone("z.example.", "www A 192.0.2.9\nftp A 192.0.2.9");
    cache.quirk(|_, mut reply| {
        reply.flags = Flags::QR | Flags::RA;
        Some(reply)
    });
    let real = world.server(4).zone("z.example.", WWW);
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    real.fail_with(Rcode::REFUSED);
    assert_eq!(outcome(&resolver, "ftp.z.example").await, "192.0.2.9");
}

#[tokio::test]
async fn a_zone_that_moved_is_found_before_its_delegation_expires() {
    let (world, _, example) = World::new("z NS ns.z\nns.z A %3");
    let old = world.server(3).zone("z.example.", WWW);
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    old.fail_with(Rcode::REFUSED);
    example.zone("example.", "z NS ns.z\nns.z A %4");
    world.server(4).zone("z.example.", "ftp A 192.0.2.2");
    assert_eq!(outcome(&resolver, "ftp.z.example").await, "192.0.2.2");
}

#[tokio::test]
async fn priming_replaces_the_hints_and_they_return_if_it_misleads() {
    let (world, hinted, _) = World::new(WWW);
    let root = ". NS new.root.\nnew.root. A %9\nexample. NS ns.example.\nns.example. A %2";
    hinted.zone(".", root);
    let primed = world.server(9).zone(".", root);
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.example").await, "192.0.2.1");
    assert_eq!(
        (hinted.names(), primed.names()),
        (vec![".".into()], vec!["example.".into()])
    );
    primed.fail_with(Rcode::REFUSED);
    assert_eq!(outcome(&resolver, "absent").await, "NXDOMAIN");
}

#[tokio::test]
async fn ds_is_found_when_a_server_skips_the_zone_between() {
    let (world, root, _) = World::new("z NS ns.root.\nz DS 1 13 99 abcd");
    root.zone("z.example.", WWW);
    root.quirk(|seen, mut reply| {
        if seen.qtype == Type::DS {
            reply = emptied(reply, Rcode::NOERROR);
            reply.flags |= Flags::AA;
            reply.authority = records("z.example. SOA ns. host. 1 1 1 1 1");
        }
        Some(reply)
    });
    let reply = ask(
        &world.resolver("qname_minimisation = false"),
        "z.example DS",
    )
    .await;
    assert_eq!(reply.answer.len(), 1);
}
