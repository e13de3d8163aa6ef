//! How a claim comes to stand.

use trustnet::reputation::Status::{Contested, Likely, Rejected};

use super::*;
use crate::RootPath;
use crate::payload::Introduction;

const THIEF: (&str, u8) = ("thief.bank.example.", 66);

fn true_report() -> Standing {
    let mut report = standing(&offer(BANK, &[(NS1, 1)]), &[&node(NS1, 1)]);
    report.disputed = true;
    report
}

/// A node that starts while the bank is hijacked.
fn start_during_hijack(reports: Vec<Standing>, silent: usize) -> World {
    let mut world = World::new();
    (world.reports, world.silent) = (reports, silent);
    world.hand_to(BANK, THIEF, Likely);
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    world
}

#[test]
fn a_claim_needs_the_parent_and_the_proof_at_the_parents_address() {
    let mut world = World::new();
    world.hosts.insert(ip(2), node(NS1, 1));
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
    world.delegate(BANK, &[(NS1, 1)], &[]);
    world.pass(60);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
    world.hosts.insert(ip(1), node(NS1, 1));
    world.pass(70);
    assert_eq!(world.standing(BANK).unwrap().root_path, RootPath::Proof);
    assert_eq!((world.drops, world.raised), (1, 0));
}

#[test]
fn only_a_verified_or_likely_key_is_even_checked() {
    for (status, stands) in [(Likely, true), (Contested, false), (Rejected, false)] {
        let mut world = World::new();
        world.hand_to(BANK, (NS1, 1), status);
        assert_eq!(
            (world.standing(BANK).is_some(), world.lookups > 0),
            (stands, stands)
        );
    }
}

#[test]
fn being_inside_a_zone_is_not_owning_it() {
    for zone in ["example.", "."] {
        let mut world = World::new();
        world.delegate(zone, &[("a.nic.example.", 9)], &[]);
        world.hosts.insert(ip(1), node(NS1, 1));
        let superset = offer(zone, &[("a.nic.example.", 9), (NS1, 1)]);
        world.announce(&node(NS1, 1), Verified, &[&superset]);
        world.pass(DAY);
        assert_eq!(world.verdict(zone), Verdict::Unprotected);
    }
}

#[test]
fn a_server_outside_the_zone_counts_only_with_hosted_zones_and_until_one_inside_does() {
    let (host, mut world) = ("ns.host.example.", World::new());
    let claim = offer(BANK, &[(host, 0), (NS1, 1)]);
    world.delegate(BANK, &[(host, 7), (NS1, 1)], &[]);
    world.hosts.insert(ip(7), node(host, 7));
    world.announce(&node(host, 7), Verified, &[&claim]);
    assert_eq!(world.lookups, 0);
    let hosted_zones = true;
    world.rules.reconfigure(
        Settings {
            hosted_zones,
            ..Settings::default()
        },
        world.now(),
    );
    world.pass(0);
    assert_eq!(world.standing(BANK).unwrap().members[0].addresses, [ip(7)]);
    world.announce(&node(NS1, 1), Verified, &[&claim]);
    assert_eq!(world.members(BANK), [1]);
}

#[test]
fn links_protect_a_node_that_starts_during_a_hijack() {
    let mut world = World::new();
    world.reports = vec![true_report(); 2];
    world.delegate(BANK, &[THIEF], &[]);
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    assert_eq!(world.standing(BANK).unwrap().root_path, RootPath::Links);
    assert_eq!(world.verdict(BANK), Verdict::Disputed);
}

#[test]
fn k_links_are_not_enough() {
    assert_eq!(
        start_during_hijack(vec![true_report()], 0).members(BANK),
        [66]
    );
}

#[test]
fn the_parent_waits_for_links_that_are_still_connecting() {
    let mut world = start_during_hijack(vec![true_report()], 1);
    assert!(world.lookups == 0 && !world.rules.has_heard_links());
    (world.reports, world.silent) = (vec![true_report(); 2], 0);
    world.rules.link_came_up();
    world.pass(0);
    assert!(world.members(BANK) == [1] && world.rules.has_heard_links());
}

#[test]
fn an_older_owner_known_to_the_links_replaces_one_taken_while_they_were_down() {
    let mut world = start_during_hijack(Vec::new(), 3);
    world.pass(10);
    assert_eq!(world.members(BANK), [66]);
    (world.reports, world.silent) = (vec![true_report(); 2], 0);
    world.rules.link_came_up();
    world.pass(0);
    assert_eq!(world.members(BANK), [1]);
}

#[test]
fn a_report_whose_hold_down_is_over_is_not_taken() {
    let (mut old, stretched) = (true_report(), true_report());
    old.agreed_at = EPOCH - 30 * DAY;
    assert_eq!(
        start_during_hijack(vec![old, stretched], 0).members(BANK),
        [66]
    );
}

#[test]
fn a_protected_parent_can_introduce_a_child_that_we_cannot_reach() {
    let (child, server) = ("eu.bank.example.", "ns.eu.bank.example.");
    let mut introducing = payload(&[&offer(BANK, &[(NS1, 1)])]);
    introducing.introductions.insert(Introduction {
        zone: name(child),
        node: node(server, 5),
    });
    let mut world = World::lone_bank();
    world.delegate(child, &[(server, 5)], &[]);
    world.announce(&node(server, 5), Likely, &[&offer(child, &[(server, 5)])]);
    world.send(&node(THIEF.0, 66), Verified, introducing.clone());
    world.pass(10);
    assert_eq!(world.verdict(child), Verdict::Unprotected);
    world.send(&node(NS1, 1), Verified, introducing.clone());
    world.pass(0);
    assert_eq!(
        world.standing(child).unwrap().root_path,
        RootPath::Introduction
    );
    assert_eq!(world.rules.introductions(), []);
    world.rules.set_identity(Some(node(NS1, 1)), 1);
    assert_eq!(
        world.rules.introductions(),
        Vec::from_iter(introducing.introductions)
    );
}

#[test]
fn an_answer_from_before_the_zone_above_was_protected_is_void() {
    let (child, server) = ("eu.bank.example.", "ns.eu.bank.example.");
    let mut world = World::new();
    world.hosts.insert(ip(66), node(server, 66));
    world.send(
        &node(server, 66),
        Likely,
        payload(&[&offer(child, &[(server, 66)])]),
    );
    world.rules.take_questions(9);
    world.rules.reported(&name(child), &[], 0, world.now());
    assert!(matches!(
        world.rules.run(world.now())[..],
        [Effect::AskParent { .. }]
    ));
    world.hand_to(BANK, (NS1, 1), Verified);
    world
        .rules
        .parent_answered(&name(child), delegation(&[(server, 66)], &[]), world.now());
    world.pass(60);
    assert_eq!(world.verdict(child), Verdict::Unprotected);
}

#[test]
fn a_member_hears_why_its_own_claim_does_not_stand() {
    let mut world = World::new();
    world.rules.set_identity(Some(node(NS1, 1)), 1);
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    assert_eq!(world.alarms(), ["unconfirmed"]);
    world.hand_to(BANK, (NS1, 1), Verified);
    world.pass(2);
    assert!(world.alarms.is_empty());
}

#[test]
fn no_parent_is_asked_before_the_links_have_synced_or_had_their_time() {
    let mut world = World::new();
    world.rules.synced = false;
    world.hand_to(BANK, (NS1, 1), Verified);
    world.pass(4);
    assert_eq!(world.lookups, 0);
    world.pass(1);
    assert_eq!(world.verdict(BANK), Verdict::Protected);
}

#[test]
fn a_zone_that_becomes_protected_is_at_once_asked_about_the_claims_below_it() {
    let (child, mut world) = ("eu.bank.example.", World::new());
    world.hand_to(child, ("ns.eu.bank.example.", 66), Likely);
    world.parents.clear();
    world.hand_to(BANK, (NS1, 1), Verified);
    assert_eq!(world.verdict(child), Verdict::Unprotected);
}

#[test]
fn half_of_a_parents_members_introduce_no_one() {
    let (child, server) = ("eu.bank.example.", "ns.eu.bank.example.");
    let claim = offer(BANK, &[(NS1, 1), (NS2, 2)]);
    let mut introducing = payload(&[&claim]);
    introducing.introductions.insert(Introduction {
        zone: name(child),
        node: node(server, 5),
    });
    let mut world = World::bank(&[NS1, NS2], &claim, &[]);
    world.delegate(child, &[(server, 5)], &[]);
    world.announce(&node(server, 5), Likely, &[&offer(child, &[(server, 5)])]);
    for (member, stands) in [(node(NS1, 1), false), (node(NS2, 2), true)] {
        world.send(&member, Verified, introducing.clone());
        world.pass(10);
        assert_eq!(world.standing(child).is_some(), stands);
    }
}

#[test]
fn a_server_inside_the_zone_is_proved_only_at_its_glue() {
    let mut world = World::new();
    world.delegate(BANK, &[(NS1, 0)], &[]);
    world.hosts.insert(ip(1), node(NS1, 1));
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    assert_eq!(
        (world.verdict(BANK), world.lookups),
        (Verdict::Unprotected, 1)
    );
}

#[test]
fn a_younger_owner_known_to_the_links_does_not_replace_ours() {
    let mut world = World::lone_bank();
    world.pass(HOUR);
    let mut younger = standing(&offer(BANK, &[THIEF]), &[&node(THIEF.0, THIEF.1)]);
    younger.since = EPOCH + 1;
    world.reports = vec![younger; 3];
    world.hand_to(BANK, THIEF, Verified);
    world.rules.link_came_up();
    world.pass(0);
    assert_eq!(world.members(BANK), [1]);
}
