//! A zone rightly changes hands, and protection lets go.

use std::time::Instant;

use transport::{Flags, Type};

use crate::support::world::*;
use crate::support::{addresses, ask, ask_for_cookie, query, wait_until};

const BUYER: Ns = ("dns.bank.example.", 40);
const SOLD: &str = "192.0.2.40";

/// The buyer is a member, and the seller keeps its claim.
fn sell(world: &mut World) {
    world.join(BUYER, &HUBS);
    world.serve(BUYER.1, BANK, &[BUYER], SOLD, &[4]);
    world.delegate(BANK, &[BUYER], &[4]);
    world.apply();
}

#[test]
fn an_owner_leaves_and_withdraws_and_its_cached_answers_go() {
    let mut world = World::with_bank(&[NS1], &[]);
    world.observe(PASSIVE, "passive", &HUBS);
    world.serve_text(NS1.1, BANK, &[NS1], &format!("www 3600 A {TRUE}\n"), &[]);
    world.serve(BUYER.1, BANK, &[BUYER], SOLD, &[]);
    world.delegate(BANK, &[BUYER], &[]);
    world.apply();
    let resolvers = [ACTIVE, PASSIVE].map(|host| world.net.dns(host));
    let answers = || resolvers.map(|to| outcome(&ask(to, "www.bank.example.", Type::A)));
    assert_eq!(answers(), [TRUE; 2]);
    world.host(NS1.1).zones.clear();
    world.apply();
    wait_until("the parent is followed", || answers() == [SOLD; 2]);
    assert_eq!(world.verdict(ACTIVE, BANK), "unprotected");
    wait_until("no alarm is left", || world.alarms(ACTIVE).is_empty());
}

#[test]
fn a_buyer_wins_after_the_hold_down() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    sell(&mut world);
    world.wait_for_verdict(ACTIVE, BANK, "disputed");
    world.wait_for_claim(ACTIVE, BANK, BUYER.1, |claim| {
        claim["reputation"]["status"] == "verified"
    });
    assert_eq!(world.resolve(ACTIVE, BANK), TRUE);
    let agreed_at = world.explain(ACTIVE, BANK)["claim"]["agreed_at"]
        .as_u64()
        .unwrap();
    world.host(ACTIVE).trust += "hold_down = \"6s\"\n";
    world.apply();
    world.wait_for_members(ACTIVE, BANK, &[BUYER]);
    assert!(world.explain(ACTIVE, BANK)["claim"]["since"].as_u64() >= Some(agreed_at + 6));
    assert_eq!(world.resolve(ACTIVE, BANK), SOLD);
    assert_eq!(world.alarms(ACTIVE), [""; 0]);
}

#[test]
fn a_buyer_wins_after_a_release_which_a_restart_does_not_undo() {
    let mut world = World::with_bank(&[NS1], &[BANK_KEY]);
    world.observe(PASSIVE, "passive", &HUBS);
    sell(&mut world);
    for host in [ACTIVE, PASSIVE] {
        world.wait_for_verdict(host, BANK, "disputed");
        assert_eq!(world.resolve(host, BANK), TRUE);
        world.server(host).control(&["release", BANK]);
        assert_eq!(world.resolve(host, BANK), SOLD);
        world.host(host).server.restart();
        world.wait_for_recheck(host, BANK);
        assert_eq!(world.resolve(host, BANK), SOLD);
    }
    world.wait_for_members(ACTIVE, BANK, &[BUYER]);
    let unknown = ["release", "nobody.example", "-c", "dsecdns.toml"];
    assert_eq!(
        world
            .server(ACTIVE)
            .folder
            .try_dsecdns(&unknown)
            .status
            .code(),
        Some(1)
    );
}

#[test]
fn a_hijack_by_a_likely_key_holds_no_longer_than_it_lasted() {
    let mut world = World::with_bank(&[NS1], &[]);
    let (zone, owner, thief) = (
        "plain.example.",
        ("ns.plain.example.", 30),
        ("x.plain.example.", 66),
    );
    world.serve(owner.1, zone, &[owner], TRUE, &[]);
    world.serve(thief.1, zone, &[thief], FALSE, &[]);
    world.join(thief, &[NEWS]);
    world.delegate(zone, &[thief], &[]);
    let began = Instant::now();
    world.apply();
    let hold_down = |world: &World| world.explain(ACTIVE, zone)["claim"]["hold_down"].as_u64();
    wait_until("the thief has earned some time", || {
        hold_down(&world) >= Some(3)
    });
    assert!(hold_down(&world) <= Some(began.elapsed().as_secs() + 1));
    assert_eq!(world.resolve(ACTIVE, zone), FALSE);
    world.delegate(zone, &[owner], &[]);
    world.apply();
    world.wait_for_verdict(ACTIVE, zone, "unprotected");
    assert_eq!(world.resolve(ACTIVE, zone), TRUE);
}

#[test]
fn zones_outside_the_overlay_and_below_a_member_change_servers() {
    let mut world = World::with_bank(&[NS1], &[]);
    let resolver = world.net.dns(ACTIVE);
    for (host, address) in [(30, TRUE), (31, SOLD)] {
        let (outside, below) = (("ns.plain.example.", host), ("ns.eu.bank.example.", host));
        world.serve(host, "plain.example.", &[outside], address, &[]);
        world.serve(host, "eu.bank.example.", &[below], address, &[]);
        world.delegate("plain.example.", &[outside], &[]);
        let cut = world.cut("eu.bank.example.", &[below], &[]);
        world.serve_text(NS1.1, BANK, &[NS1], &cut, &[]);
        world.apply();
        for zone in ["plain.example.", "eu.bank.example."] {
            wait_until("the new server is asked", || {
                outcome(&ask_anew(resolver, zone)) == address
            });
        }
    }
    assert!(!world.server(ACTIVE).log().contains("alarm"));
}

#[test]
fn a_provider_holds_a_customers_zone_only_where_hosted_zones_is_on() {
    let (mut world, zone) = (World::with_bank(&[NS1], &[]), "customer.example.");
    world.serve(NS1.1, zone, &[NS1], TRUE, &[]);
    world.delegate(zone, &[NS1], &[]);
    let trusting = 110;
    world.host(trusting).trust += "hosted_zones = true\n";
    world.observe(trusting, "active", &HUBS);
    world.apply();
    world.wait_for_members(trusting, zone, &[NS1]);
    let new = ("ns.customer.example.", BUYER.1);
    world.serve(new.1, zone, &[new], SOLD, &[]);
    world.delegate(zone, &[new], &[]);
    world.apply();
    world.wait_for_verdict(trusting, zone, "disputed");
    assert_eq!(
        [trusting, ACTIVE].map(|host| world.resolve(host, zone)),
        [TRUE, SOLD]
    );
}

#[test]
fn a_member_acts_as_a_root_for_the_clients_that_it_allows() {
    let mut world = World::with_bank(&[NS1], &[]);
    world.host(UNI.1).trust += "root_clients = [\"127.0.0.0/8\"]\n";
    world.hijack(THIEF);
    assert_eq!(outcome(&ask_anew(world.net.dns(SHOP.1), BANK)), "REFUSED");
    let mut referral = ask_for_cookie(world.net.dns(UNI.1), query(BANK, Type::A));
    assert!(referral.answer.is_empty() && !referral.flags.contains(Flags::AA));
    assert_eq!(referral.authority[0].target().unwrap().to_string(), NS1.0);
    referral.answer = std::mem::take(&mut referral.additional);
    assert_eq!(addresses(&referral), [world.net.ip(NS1.1).to_string()]);
}
