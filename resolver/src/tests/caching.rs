//! What is remembered, and for how long.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use transport::{Ede, Rcode, Type};

use super::world::*;

#[tokio::test]
async fn a_cached_chain_is_answered_at_once_with_ttls_that_count_down() {
    let (world, _) = World::with_zone("a 1000 CNAME B\nb 500 A 192.0.2.1");
    let resolver = world.resolver("");
    ask(&resolver, "a.z.example").await;
    resolver.core.clock.skip(100);
    let (reply, at_once) =
        exchange(&resolver, &query("A.z.Example"), Ipv4Addr::LOCALHOST.into()).await;
    assert!(at_once);
    assert_eq!(reply.answer[0].name.to_string(), "A.z.Example.");
    assert_eq!(reply.answer[1].name, name("b.z.example"));
    assert!((870..=900).contains(&reply.answer[0].ttl));
    assert!((370..=400).contains(&reply.answer[1].ttl));
}

#[tokio::test]
async fn the_order_of_an_rrset_turns() {
    let (world, _) = World::with_zone("w A 192.0.2.1\nw A 192.0.2.2\nw A 192.0.2.3");
    let (resolver, mut query, mut lasts) =
        (world.resolver(""), query("w.z.example"), HashSet::new());
    for id in 0..3 {
        query.id = id;
        let reply = send(&resolver, &query).await;
        assert_eq!(reply.answer.len(), 3);
        lasts.insert(summary(&reply));
    }
    assert_eq!(lasts.len(), 3);
}

#[tokio::test]
async fn negative_answers_last_as_the_soa_says() {
    let (world, zone) = World::with_zone("www A 192.0.2.1");
    let resolver = world.resolver("");
    let questions = [
        ("new.z.example", "NXDOMAIN"),
        ("www.z.example MX", "NOERROR"),
    ];
    for _ in 0..2 {
        for (question, expected) in questions {
            let reply = ask(&resolver, question).await;
            assert_eq!(summary(&reply), expected);
            assert!(reply.authority[0].rtype == Type::SOA && reply.authority[0].ttl <= 300);
        }
        zone.zone("z.example.", "new A 192.0.2.2\nwww MX 1 new");
    }
    resolver.core.clock.skip(300);
    assert_eq!(outcome(&resolver, "new.z.example").await, "192.0.2.2");
}

#[tokio::test]
async fn ttls_are_held_between_the_configured_bounds() {
    let (world, _) = World::with_zone("short 1 A 192.0.2.1\nlong 99999 A 192.0.2.1");
    let resolver = world.resolver("min_ttl = '1m'\nmax_ttl = '10m'");
    assert!((50..=60).contains(&ask(&resolver, "short.z.example").await.answer[0].ttl));
    assert!((590..=600).contains(&ask(&resolver, "long.z.example").await.answer[0].ttl));
}

#[tokio::test]
async fn a_ttl_of_zero_is_passed_on_but_never_kept() {
    let (world, zone) = World::with_zone("www 0 A 192.0.2.1");
    let resolver = world.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    zone.fail_with(Rcode::SERVFAIL);
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn a_popular_name_is_refreshed_before_it_expires() {
    let (world, zone) = World::with_zone("www 1000 A 192.0.2.1");
    let resolver = world.resolver("");
    ask(&resolver, "www.z.example").await;
    zone.zone("z.example.", "www 1000 A 192.0.2.2");
    resolver.core.clock.skip(910);
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    eventually(async || outcome(&resolver, "www.z.example").await == "192.0.2.2").await;
    let stats = resolver.stats();
    assert_eq!((stats.prefetches, stats.cache_misses), (1, 1));
}

#[tokio::test]
async fn expired_data_is_served_while_the_servers_fail_but_not_for_ever() {
    let (world, zone) = World::with_zone("www 60 A 192.0.2.1");
    let resolver = world.resolver("serve_stale = '1h'");
    ask(&resolver, "www.z.example").await;
    zone.fail_with(Rcode::SERVFAIL);
    resolver.core.clock.skip(100);
    let reply = ask(&resolver, "www.z.example").await;
    assert_eq!(
        (reply.answer[0].ttl, cause(&reply).0),
        (30, Ede::STALE_ANSWER)
    );
    resolver.core.clock.skip(3600);
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
}

#[tokio::test]
async fn a_slow_server_means_a_stale_answer_now_and_a_fresh_one_later() {
    let (world, zone) = World::with_zone("www 60 A 192.0.2.1");
    let resolver = world.resolver("");
    ask(&resolver, "www.z.example").await;
    zone.zone("z.example.", "www 60 A 192.0.2.2")
        .delay(Duration::from_secs(3));
    resolver.core.clock.skip(100);
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    eventually(async || outcome(&resolver, "www.z.example").await == "192.0.2.2").await;
}

#[tokio::test]
async fn a_failure_is_remembered_for_a_short_while() {
    let (world, zone) = World::with_zone("www A 192.0.2.1");
    let resolver = world.resolver("");
    zone.fail_with(Rcode::SERVFAIL);
    for _ in 0..4 {
        resolver.core.clock.skip(16);
        assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
    }
    zone.quirk(|_, reply| Some(reply)).forget();
    assert_eq!(outcome(&resolver, "www.z.example").await, "SERVFAIL");
    assert!(zone.log().is_empty());
    resolver.core.clock.skip(30);
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
}

#[tokio::test]
async fn the_cache_stays_within_its_size() {
    let (world, _) = World::with_zone("");
    let resolver = world.resolver("cache_size = '64KiB'");
    for n in 0..600 {
        assert_eq!(
            outcome(&resolver, &format!("h{n}.z.example")).await,
            "NXDOMAIN"
        );
    }
    let stats = resolver.stats();
    assert!(
        stats.cache_entries > 0 && stats.cache_bytes <= 64 << 10,
        "{stats:?}"
    );
}

#[tokio::test]
async fn a_flush_drops_a_zone_even_behind_an_alias_and_nothing_else() {
    let (world, _, example) = World::new("z NS ns.z\nns.z A %3\nalias CNAME www.z");
    let zone = world.server(3).zone("z.example.", "www A 192.0.2.1");
    let resolver = world.resolver("");
    ask(&resolver, "alias.example").await;
    zone.zone("z.example.", "www A 192.0.2.2");
    example.forget();
    assert_eq!(resolver.flush(&name("Z.example")), 1);
    assert_eq!(outcome(&resolver, "alias.example").await, "192.0.2.2");
    assert_eq!(example.names(), ["z.example."]);
}

#[tokio::test]
async fn an_answer_fetched_across_a_flush_is_not_stored() {
    let (world, zone) = World::with_zone("www A 192.0.2.1");
    let resolver = world.resolver("");
    let flusher = resolver.clone();
    zone.quirk(move |_, reply| {
        flusher.flush(&name("z.example"));
        Some(reply)
    });
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    assert_eq!(resolver.stats().cache_entries, 0);
}

#[tokio::test]
async fn a_ttl_of_zero_stays_so_beside_stale_data() {
    let (world, ..) = World::new("z NS ns.z\nns.z A %3\nalias 0 CNAME www.z");
    let zone = world.server(3).zone("z.example.", "www 60 A 192.0.2.1");
    let resolver = world.resolver("");
    ask(&resolver, "alias.example").await;
    zone.fail_with(Rcode::SERVFAIL);
    resolver.core.clock.skip(100);
    let reply = ask(&resolver, "alias.example").await;
    assert_eq!((reply.answer[0].ttl, reply.answer[1].ttl), (0, 30));
}

#[tokio::test]
async fn an_extended_error_does_not_crowd_out_the_answer() {
    let text = "x".repeat(220);
    let (world, zone) = World::with_zone(&format!("www 60 TXT {text} {text}"));
    let (resolver, mut query) = (world.resolver(""), query("www.z.example TXT"));
    query.edns.as_mut().unwrap().udp_payload = 512;
    assert_eq!(send(&resolver, &query).await.answer.len(), 1);
    zone.fail_with(Rcode::SERVFAIL);
    resolver.core.clock.skip(100);
    assert_eq!(send(&resolver, &query).await.answer.len(), 1);
}
