//! Resolvers that start, or start again, in the middle of a hijack.

use crate::support::wait_until;
use crate::support::world::*;

/// The thief is a member too, and one hub vouches for it and takes its side.
fn hijacked() -> World {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    world.join(THIEF, &[NEWS]);
    world.hijack(THIEF);
    for hub in HUBS {
        world.wait_for_verdict(hub.1, BANK, "disputed");
    }
    world.server(NEWS.1).control(&["release", BANK]);
    world.wait_for_members(NEWS.1, BANK, &[THIEF]);
    assert_eq!(world.resolve(PLAIN, BANK), FALSE);
    world
}

#[test]
fn the_very_first_answer_of_a_new_resolver_is_right() {
    let mut world = hijacked();
    for (host, mode) in [(110, "active"), (111, "passive")] {
        world.observe(host, mode, &HUBS);
        assert_eq!(
            outcome(&ask_anew(world.net.dns(host), BANK)),
            TRUE,
            "{mode}"
        );
        world.wait_for_members(host, BANK, &[NS1]);
    }
}

#[test]
fn a_lazy_resolver_drops_what_a_lying_link_told_it() {
    let mut world = hijacked();
    let mut host = 110;
    // The liar is the first link. If it is too slow, a quorum is asked instead.
    wait_until("a new lazy resolver believes the liar", || {
        host += 1;
        world.observe(host, "lazy", &HUBS);
        wait_until("it has asked each link", || {
            let status = world.server(host).control(&["status"]);
            status["directory"]["link_requests"].as_u64() >= Some(3)
        });
        outcome(&ask_anew(world.net.dns(host), BANK)) == FALSE
    });
    let resolver = world.net.dns(host);
    wait_until("the answer is true", || {
        outcome(&ask_anew(resolver, BANK)) == TRUE
    });
    world.wait_for_alarm(host, "disputed bank.example.");
    assert_eq!(outcome(&ask_anew(resolver, BANK)), TRUE);
}

#[test]
fn a_killed_resolver_restarts_with_every_link_down() {
    let mut world = hijacked();
    world.observe(PASSIVE, "passive", &HUBS);
    for host in [ACTIVE, PASSIVE] {
        world.wait_for_verdict(host, BANK, "disputed");
    }
    let before = world.explain(ACTIVE, BANK)["claim"]["agreed_at"].clone();
    for hub in HUBS {
        world.remove(hub.1);
    }
    for host in [ACTIVE, PASSIVE] {
        world.host(host).server.restart();
        assert_eq!(outcome(&ask_anew(world.net.dns(host), BANK)), TRUE);
        assert!(
            world
                .alarms(host)
                .contains(&"disputed bank.example.".into())
        );
    }
    world.wait_for_recheck(ACTIVE, BANK);
    assert_eq!(world.explain(ACTIVE, BANK)["claim"]["agreed_at"], before);
    world.wait_for_alarm(PASSIVE, "no-quorum links");
    assert_eq!(
        [ACTIVE, PASSIVE].map(|host| world.resolve(host, BANK)),
        [TRUE; 2]
    );
}

#[test]
fn a_new_resolver_whose_links_are_down_follows_the_parent_with_an_alarm() {
    let mut world = World::empty();
    world.serve(NS1.1, BANK, &[NS1], TRUE, &[]);
    world.delegate(BANK, &[NS1], &[]);
    world.apply();
    // They have keys, but are never started.
    HUBS.into_iter().for_each(|hub| world.join(hub, &[]));
    world.observe(ACTIVE, "active", &HUBS);
    world.observe(PASSIVE, "passive", &HUBS);
    for (host, alarm) in [(ACTIVE, "not-synced links"), (PASSIVE, "no-quorum links")] {
        assert_eq!(outcome(&ask_anew(world.net.dns(host), BANK)), TRUE);
        world.wait_for_alarm(host, alarm);
    }
}
