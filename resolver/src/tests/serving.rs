//! Who is served, forward and stub zones, and the config.

use std::net::Ipv4Addr;

use transport::{Class, Ede, EdnsOption, Flags, Opcode, Rcode};

use super::world::*;
use crate::{Config, Resolver};

fn forward(zone: &str, host: u8) -> String {
    format!("[[forward]]\nzone = '{zone}'\nto = ['%{host}:%PORT']\n")
}

#[tokio::test]
async fn only_loopback_is_served_until_a_reload_allows_more() {
    let (world, root, _) = World::new("www A 192.0.2.1");
    let resolver = world.resolver("");
    let (question, stranger) = (query("www.example"), Ipv4Addr::new(198, 51, 100, 7).into());
    let (reply, _) = exchange(&resolver, &question, stranger).await;
    assert_eq!(
        (reply.rcode, cause(&reply).0),
        (Rcode::REFUSED, Ede::PROHIBITED)
    );
    assert!(root.log().is_empty());

    ask(&resolver, "www.example").await;
    assert_eq!(
        exchange(&resolver, &question, stranger).await.0.rcode,
        Rcode::REFUSED
    );
    resolver
        .reload(&world.config("allow = ['198.51.100.0/24']"))
        .unwrap();
    let (reply, from_cache) = exchange(&resolver, &question, stranger).await;
    assert_eq!((summary(&reply).as_str(), from_cache), ("192.0.2.1", true));
    let stats = resolver.stats();
    assert_eq!((stats.queries, stats.refused, stats.cache_hits), (4, 2, 1));
}

#[tokio::test]
async fn what_a_resolver_does_not_do_is_refused_with_a_cause() {
    let resolver = World::new("").0.resolver("");
    let mut queries = [(); 3].map(|()| query("www.example"));
    queries[0].flags = Flags::NONE;
    queries[1].question.as_mut().unwrap().class = Class::CH;
    queries[2].opcode = Opcode::UPDATE;
    let expected = [
        (&queries[0], Rcode::REFUSED, Ede::NOT_AUTHORITATIVE),
        (&queries[1], Rcode::REFUSED, Ede::NOT_SUPPORTED),
        (&queries[2], Rcode::NOTIMP, Ede::NOT_SUPPORTED),
        (&query("example AXFR"), Rcode::REFUSED, Ede::NOT_SUPPORTED),
        (
            &query("example TYPE128"),
            Rcode::FORMERR,
            Ede::NOT_SUPPORTED,
        ),
    ];
    for (query, rcode, code) in expected {
        let reply = send(&resolver, query).await;
        assert_eq!((reply.rcode, cause(&reply).0), (rcode, code));
    }
}

#[tokio::test]
async fn a_clients_cookie_is_answered_and_a_malformed_one_is_formerr() {
    let (world, ..) = World::new("www A 192.0.2.1");
    let resolver = world.resolver("");
    let with_cookie = |cookie: &[u8]| {
        let mut query = query("www.example");
        query
            .edns
            .as_mut()
            .unwrap()
            .push_option(EdnsOption::COOKIE, cookie);
        query
    };
    let edns = send(&resolver, &with_cookie(b"8 bytes!"))
        .await
        .edns
        .unwrap();
    let cookie = edns.option(EdnsOption::COOKIE).unwrap();
    assert!(cookie.len() == 24 && cookie.starts_with(b"8 bytes!"));
    assert_eq!(
        send(&resolver, &with_cookie(b"short")).await.rcode,
        Rcode::FORMERR
    );
}

#[tokio::test]
async fn a_forwarder_gets_the_whole_name_with_rd_and_its_chain_is_used() {
    let (world, root, _) = World::new("");
    let forwarder = world.server(9).quirk(|_, mut reply| {
        reply.rcode = Rcode::NOERROR;
        reply.answer = records("a.b.c. CNAME d.e.\nd.e. A 192.0.2.1");
        Some(reply)
    });
    assert_eq!(
        outcome(&world.resolver(&forward(".", 9)), "a.b.c").await,
        "192.0.2.1"
    );
    assert_eq!(forwarder.names(), ["a.b.c."]);
    assert!(forwarder.log()[0].query.flags.contains(Flags::RD));
    assert!(root.log().is_empty());
}

#[tokio::test]
async fn a_forwarder_does_not_speak_for_a_longer_forward_zone() {
    let (world, ..) = World::new("");
    world.server(8).zone("corp.", "www A 192.0.2.1");
    world.server(9).quirk(|_, mut reply| {
        reply.rcode = Rcode::NOERROR;
        reply.answer = records("alias. CNAME www.corp.\nwww.corp. A 203.0.113.66");
        Some(reply)
    });
    let resolver = world.resolver(&(forward(".", 9) + &forward("corp", 8)));
    assert_eq!(outcome(&resolver, "alias").await, "192.0.2.1");
}

#[tokio::test]
async fn a_stub_zone_overrides_the_parent_and_its_referrals_are_followed() {
    let (world, public) = World::with_zone("");
    world
        .server(8)
        .zone("z.example.", "sub NS ns.sub\nns.sub A %9");
    world.server(9).zone("sub.z.example.", "www A 192.0.2.1");
    let resolver = world.resolver("[[stub]]\nzone = 'Z.example'\nto = ['%8:%PORT']");
    assert_eq!(outcome(&resolver, "www.sub.z.example").await, "192.0.2.1");
    assert!(public.log().is_empty());
}

#[tokio::test]
async fn a_reload_drops_only_the_zones_whose_forwarders_changed() {
    let (world, ..) = World::new("www A 192.0.2.1\nwww.corp A 192.0.2.1");
    world.server(9).zone("corp.example.", "www A 192.0.2.2");
    let resolver = world.resolver("");
    ask(&resolver, "www.example").await;
    assert_eq!(outcome(&resolver, "www.corp.example").await, "192.0.2.1");
    resolver
        .reload(&world.config(&forward("corp.example", 9)))
        .unwrap();
    assert_eq!(resolver.stats().cache_entries, 1);
    assert_eq!(outcome(&resolver, "www.corp.example").await, "192.0.2.2");

    let broken = world.config("[[forward]]\nzone = 'corp.example'\nto = []");
    assert!(resolver.reload(&broken).is_err());
    assert_eq!(outcome(&resolver, "www.corp.example").await, "192.0.2.2");
}

#[test]
fn the_default_config_is_sound() {
    Resolver::check(&toml::from_str("").unwrap()).unwrap();
}

#[test]
fn a_bad_key_or_value_is_reported_with_its_line() {
    for line in [
        "cache_sise = '1MiB'",
        "cache_size = '1 ton'",
        "max_ttl = 5",
        "upstream_port = 0",
        "allow = ['10.0.0.0/33']",
        "insecure_zones = ['a..b']",
        "forward = [{ zone = 'a', to = ['192.0.2.1'] }]",
    ] {
        let error = toml::from_str::<Config>(&format!("ipv6 = false\n{line}")).unwrap_err();
        assert!(error.to_string().contains("line 2"), "{error}");
    }
}

#[test]
fn settings_that_cannot_work_are_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("bare.hints"), ". NS a.root.\n").unwrap();
    let zone = "zone = 'a', to = ['192.0.2.1:53']";
    for (text, cause) in [
        ("ipv4 = false\nipv6 = false", "both false"),
        ("min_ttl = '2d'", "above `max_ttl`"),
        ("root_hints = 'absent'", "absent"),
        (
            "root_hints = 'bare.hints'",
            "no NS record of the root has an address",
        ),
        (
            &format!("forward = [{{{zone}}}]\nstub = [{{{zone}}}]"),
            "twice",
        ),
        (
            &format!("forward = [{{{zone}, tls_ca = 'x'}}]"),
            "needs `tls_name`",
        ),
        (
            &format!("forward = [{{{zone}, tls_name = 'x', url = 'y'}}]"),
            "not both",
        ),
    ] {
        let mut config: Config = toml::from_str(text).unwrap();
        config.rebase(folder.path());
        let error = Resolver::check(&config).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn only_an_answer_that_starts_in_local_data_is_authoritative() {
    let (world, ..) = World::new("www A 192.0.2.1\nin CNAME localhost.");
    let resolver = world.resolver("local_records = ['out.example. CNAME www.example.']");
    for (question, expected) in [
        ("1.0.0.10.in-addr.arpa PTR", true),
        ("out.example", true),
        ("in.example", false),
        ("www.example", false),
    ] {
        let flags = ask(&resolver, question).await.flags;
        assert_eq!(flags.contains(Flags::AA), expected, "{question}");
    }
}
