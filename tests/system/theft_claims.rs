//! Members that claim what is not theirs.

use std::time::{Duration, Instant};

use serde_json::Value;
use transport::{Flags, Type};

use crate::support::world::*;
use crate::support::{ask, wait_until};

const OUTSIDER: Ns = ("ns.plain.example.", 30);

fn with_outsider(world: &mut World) {
    world.serve(OUTSIDER.1, "plain.example.", &[OUTSIDER], TRUE, &[BANK_KEY]);
    world.delegate("plain.example.", &[OUTSIDER], &[BANK_KEY]);
}

fn has_status(status: &str) -> impl Fn(&Value) -> bool {
    move |claimant| claimant["reputation"]["status"] == status
}

#[test]
fn a_member_claims_its_tld_the_root_another_members_zone_and_an_outsiders() {
    let mut world = World::with_bank(&[NS1], &[]);
    with_outsider(&mut world);
    let zones = [
        ("example.", TLD),
        (".", ROOT),
        (BANK, NS1),
        ("plain.example.", OUTSIDER),
    ];
    for (zone, owner) in zones {
        // It copies the true servers, so that nothing the parent lists is missing.
        world.serve(NEWS.1, zone, &[owner, NEWS], FALSE, &[]);
    }
    // This is the setting that gives such claims their best chance.
    world.host(ACTIVE).trust += "hosted_zones = true\n";
    world.apply();
    for (zone, _) in zones {
        world.wait_for_claim(ACTIVE, zone, NEWS.1, |claim| claim["objection"].is_string());
    }
    world.wait_for_recheck(ACTIVE, "example.");
    let verdicts = zones.map(|(zone, _)| world.verdict(ACTIVE, zone));
    assert_eq!(
        verdicts,
        ["unprotected", "unprotected", "protected", "unprotected"]
    );
    assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
    let reply = world.reply(ACTIVE, "plain.example.");
    assert!(outcome(&reply) == TRUE && reply.flags.contains(Flags::AD));
}

/// One hub vouches for `impostor`, who claims `zone`. The TLD sends the bank to its address.
fn impostor_fails(impostor: Ns, zone: &str) {
    let mut world = World::with_bank(&[NS1], &[]);
    world.observe(PASSIVE, "passive", &HUBS);
    world.join(impostor, &[NEWS]);
    world.serve(impostor.1, BANK, &[impostor], FALSE, &[]);
    world.serve(impostor.1, zone, &[impostor], FALSE, &[]);
    if zone != BANK {
        let cut = world.cut(zone, &[impostor], &[]);
        world.serve_text(impostor.1, BANK, &[impostor], &cut, &[]);
    }
    world.delegate(BANK, &[impostor], &[]);
    world.apply();
    world.wait_for_claim(ACTIVE, zone, impostor.1, |_| true);
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    world.wait_for_recheck(ACTIVE, zone);
    assert_eq!(world.resolve(PLAIN, zone), FALSE);
    for host in [ACTIVE, PASSIVE] {
        world.wait_for_members(host, BANK, &[NS1]);
        assert_eq!(world.resolve(host, zone), TRUE);
    }
}

#[test]
fn an_impostor_under_a_members_name() {
    impostor_fails((NS1.0, THIEF.1), BANK);
}

#[test]
fn an_impostor_under_a_new_name_inside_the_zone() {
    impostor_fails(THIEF, BANK);
}

#[test]
fn an_impostor_as_the_owner_of_a_name_below_the_zone() {
    impostor_fails(("ns.www.bank.example.", THIEF.1), "www.bank.example.");
}

#[test]
fn a_lying_secondary_of_a_signed_zone_claims_a_key_of_its_own() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    // The only member of this zone is a liar, who puts the true key beside its own.
    let (zone, liar) = ("plain.example.", ("ns2.plain.example.", 31));
    world.serve(OUTSIDER.1, zone, &[OUTSIDER, liar], TRUE, &[BANK_KEY]);
    world.delegate(zone, &[OUTSIDER, liar], &[BANK_KEY]);
    let records = format!("* 1 A {FALSE}\n{}\n", key(zone, BANK_KEY).dnskey());
    world.join(liar, &HUBS);
    world.serve_text(liar.1, zone, &[OUTSIDER, liar], &records, &[THIEF_KEY]);
    // In the bank, the liar is one of two members.
    world.join(NS2, &HUBS);
    world.serve(NS1.1, BANK, &[NS1, NS2], TRUE, &[BANK_KEY]);
    world.serve(NS2.1, BANK, &[NS1, NS2], FALSE, &[THIEF_KEY]);
    world.delegate(BANK, &[NS1, NS2], &[BANK_KEY]);
    world.apply();
    world.wait_for_members(ACTIVE, BANK, &[NS1, NS2]);
    world.wait_for_claim(ACTIVE, zone, liar.1, has_status("verified"));
    world.wait_for_recheck(ACTIVE, zone);
    assert_eq!(world.verdict(ACTIVE, zone), "unprotected");
    for zone in [zone, BANK].repeat(5) {
        let reply = world.reply(ACTIVE, zone);
        assert!(
            outcome(&reply) == TRUE && reply.flags.contains(Flags::AD),
            "{reply:?}"
        );
    }
}

#[test]
fn one_of_three_members_lies_in_its_answers_and_then_in_its_claim() {
    let all = [NS1, NS2, NS3];
    let mut world = World::with_bank(&all, &[]);
    world.serve(NS3.1, BANK, &all, FALSE, &[]);
    world.apply();
    wait_until("the plain resolver asks the liar", || {
        world.host(PLAIN).server.restart();
        world.resolve(PLAIN, BANK) == FALSE
    });
    wait_until("the liar is noticed", || {
        assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
        world.alarms(ACTIVE) == ["answers-differ bank.example."]
    });

    world.serve(NS3.1, BANK, &[NS3], FALSE, &[]);
    world.delegate(BANK, &[NS3], &[]);
    world.apply();
    world.wait_for_claim(ACTIVE, BANK, NS3.1, |claim| claim["differs"] == true);
    world.wait_for_recheck(ACTIVE, BANK);
    world.wait_for_members(ACTIVE, BANK, &all);
    assert_eq!(
        [PLAIN, ACTIVE].map(|host| world.resolve(host, BANK)),
        [FALSE, TRUE]
    );
}

#[test]
fn in_a_sparse_overlay_penalties_pick_the_true_keys() {
    // Each owner hangs on one hub, and so does each forgery, on the liar NEWS.
    let (other, owner) = ("other.example.", ("ns.other.example.", 30));
    let (false_bank, false_owner) = ((NS1.0, THIEF.1), (owner.0, 67));
    let mut world = World::empty();
    HUBS.into_iter().for_each(|hub| world.join(hub, &[]));
    for (zone, server, hub) in [(BANK, NS1, UNI), (other, owner, SHOP)] {
        world.join(server, &[hub]);
        world.serve(server.1, zone, &[server], TRUE, &[]);
        world.delegate(zone, &[server], &[]);
    }
    world.host(PLAIN);
    world.apply();
    world.observe(ACTIVE, "active", &HUBS);
    world.wait_for_members(ACTIVE, BANK, &[NS1]);

    let forge = |world: &mut World, zone, server: Ns| {
        world.join(server, &[NEWS]);
        world.serve(server.1, zone, &[server], FALSE, &[]);
        world.apply();
    };
    forge(&mut world, BANK, false_bank);
    world.wait_for_claim(ACTIVE, BANK, NS1.1, has_status("contested"));
    world.wait_for_alarm(ACTIVE, "rival-key bank.example.");
    world.wait_for_recheck(ACTIVE, BANK);
    assert_eq!(world.verdict(ACTIVE, BANK), "protected");
    assert_eq!(world.resolve(ACTIVE, BANK), TRUE);

    forge(&mut world, other, false_owner);
    let newcomer = 110;
    world.observe(newcomer, "active", &HUBS);
    for (zone, server, forged) in [(BANK, NS1, false_bank), (other, owner, false_owner)] {
        world.wait_for_claim(newcomer, zone, server.1, has_status("likely"));
        let forgery = world.wait_for_claim(newcomer, zone, forged.1, has_status("rejected"));
        assert_eq!(forgery["reputation"]["penalty"], 2);
        world.wait_for_members(newcomer, zone, &[server]);
    }
    wait_until("the likely key has earned a hold-down", || {
        world.explain(ACTIVE, BANK)["claim"]["hold_down"].as_u64() >= Some(12)
    });
    world.delegate(BANK, &[false_bank], &[]);
    world.apply_to(TLD.1);
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    assert_eq!(
        [ACTIVE, PLAIN].map(|host| world.resolve(host, BANK)),
        [TRUE, FALSE]
    );
}

#[test]
fn taking_over_an_unsigned_zones_address_yields_no_false_answer() {
    let mut world = World::with_bank(&[NS1], &[]);
    world.remove(NS1.1);
    world.join(NS1, &[]);
    world.serve(NS1.1, BANK, &[NS1], FALSE, &[]);
    world.apply();
    assert_eq!(
        [PLAIN, ACTIVE].map(|host| world.resolve(host, BANK)),
        [FALSE, "SERVFAIL"]
    );
}

#[test]
fn a_liar_that_changes_its_claims_every_second_empties_no_cache_and_causes_no_storm() {
    let mut world = World::with_bank(&[NS1], &[]);
    world.serve_text(NS1.1, BANK, &[NS1], &format!("www 3600 A {TRUE}\n"), &[]);
    let liar = ("liar.a.b.bank.example.", THIEF.1);
    world.join(liar, &HUBS);
    world.apply();
    let (resolver, watcher) = (world.net.dns(110), 110);
    world.host(watcher).recheck = "1h";
    world.observe(watcher, "active", &HUBS);
    world.wait_for_members(watcher, BANK, &[NS1]);
    let figure = |world: &World, part: &str, name: &str| {
        world.server(watcher).control(&["status"])[part][name]
            .as_u64()
            .unwrap()
    };
    wait_until("the answer is cached", || {
        let hits = figure(&world, "resolver", "cache_hits");
        ask(resolver, "www.bank.example.", Type::A);
        figure(&world, "resolver", "cache_hits") > hits
    });
    let figures = |world: &World| {
        [
            ("directory", "cache_drops"),
            ("resolver", "cache_misses"),
            ("directory", "parent_checks"),
        ]
        .map(|(part, name)| figure(world, part, name))
    };
    let (before, began) = (figures(&world), Instant::now());
    let zones = [
        ".",
        "example.",
        BANK,
        "b.bank.example.",
        "a.b.bank.example.",
    ];
    for round in 0..20 {
        for zone in zones {
            world.serve(
                liar.1,
                zone,
                &[liar, ("x.a.b.bank.example.", 200 + round)],
                FALSE,
                &[],
            );
        }
        world.apply_to(liar.1);
        assert_eq!(outcome(&ask(resolver, "www.bank.example.", Type::A)), TRUE);
        std::thread::sleep(Duration::from_millis(700));
    }
    let after = figures(&world);
    assert_eq!(after[..2], before[..2]);
    // Four zones have no standing claim. Each gets its first check, eight early ones, and then
    // ever rarer retries.
    let allowed = 4 * (10 + began.elapsed().as_secs() / 20);
    assert!(
        (4..=allowed).contains(&(after[2] - before[2])),
        "{before:?} {after:?}"
    );
}
