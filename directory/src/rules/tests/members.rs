//! Several members, and changes among them.

use trustnet::reputation::Status::{Likely, Rejected};

use super::*;

fn three() -> Offer {
    offer(BANK, &[(NS1, 1), (NS2, 2), (NS3, 3)])
}

fn two() -> Offer {
    offer(BANK, &[(NS1, 1), (NS2, 2)])
}

#[test]
fn the_majoritys_claim_stands() {
    let mut world = World::bank(&[NS1, NS2, NS3], &three(), &[]);
    let alone = offer(BANK, &[(NS3, 66)]);
    world.delegate(BANK, &[(NS3, 66)], &[]);
    world.announce(&node(NS3, 3), Verified, &[&alone]);
    world.pass(DAY);
    assert_eq!(
        (&world.standing(BANK).unwrap().claim, world.drops),
        (&three().claim, 1)
    );
    world.announce(&node(NS1, 1), Verified, &[&two()]);
    world.announce(&node(NS2, 2), Verified, &[&two()]);
    assert_eq!(world.members(BANK), [1, 2]);
}

#[test]
fn on_a_tie_the_parent_decides_and_otherwise_the_last_claim_stays() {
    let mut world = World::bank(&[NS1, NS2], &two(), &[]);
    let moved = offer(BANK, &[(NS1, 11), (NS2, 2)]);
    world.announce(&node(NS1, 1), Verified, &[&moved]);
    world.delegate(BANK, &[(NS1, 66), (NS2, 2)], &[]);
    world.pass(HOUR);
    assert_eq!(world.standing(BANK).unwrap().claim, two().claim);
    world.delegate(BANK, &[(NS1, 11), (NS2, 2)], &[]);
    world.pass(HOUR);
    assert_eq!(world.standing(BANK).unwrap().claim, moved.claim);
    assert!(world.alarms.is_empty());
}

#[test]
fn one_of_two_members_cannot_add_a_server_or_allow_plain_dns() {
    let mut plain = two();
    plain.claim.allow_plain = true;
    for lie in [three(), plain] {
        let mut world = World::bank(&[NS1, NS2], &two(), &[]);
        world.announce(&node(NS2, 2), Verified, &[&lie]);
        world.pass(DAY);
        assert_eq!(world.standing(BANK).unwrap().claim, two().claim);
    }
}

#[test]
fn a_server_that_was_switched_off_is_retired_once_the_parent_drops_it() {
    let mut world = World::bank(&[NS1, NS2], &two(), &[]);
    world.delegate(BANK, &[(NS1, 1)], &[]);
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    assert_eq!((world.members(BANK), world.raised), (vec![1], 0));
}

#[test]
fn a_further_server_counts_once_the_standing_claim_lists_it() {
    let mut world = World::lone_bank();
    world.announce(&node(NS2, 2), Verified, &[&two()]);
    assert_eq!(world.members(BANK), [1]);
    world.announce(&node(NS1, 1), Verified, &[&two()]);
    assert_eq!((world.members(BANK), world.raised), (vec![1, 2], 0));
}

#[test]
fn a_likely_key_joins_only_likely_ones_and_only_with_a_proof() {
    for (first, joined) in [(Verified, vec![1]), (Likely, vec![1, 2])] {
        let mut world = World::new();
        world.hand_to(BANK, (NS1, 1), first);
        world.announce(&node(NS1, 1), first, &[&two()]);
        world.announce(&node(NS2, 2), Likely, &[&two()]);
        assert_eq!(world.members(BANK), [1]);
        world.hosts.insert(ip(2), node(NS2, 2));
        world.pass(HOUR);
        assert_eq!(world.members(BANK), joined);
    }
}

#[test]
fn an_unverified_rival_key_only_raises_an_alarm() {
    let mut world = World::new();
    world.hand_to(BANK, (NS1, 1), Likely);
    world.pass(DAY);
    world.announce(&node(NS1, 1), Rejected, &[&offer(BANK, &[(NS1, 1)])]);
    world.announce(&node(NS1, 66), Likely, &[&offer(BANK, &[(NS1, 66)])]);
    world.pass(DAY);
    assert_eq!(
        (world.members(BANK), world.alarms(), world.drops),
        (vec![1], vec!["rival-key"], 1)
    );
    world.rules.forget(&node(NS1, 66));
    world.pass(0);
    assert!(world.alarms.is_empty());
}

#[test]
fn a_verified_key_for_the_same_name_takes_over_and_the_old_one_does_not_come_back() {
    let (mut world, moved) = (World::lone_bank(), offer(BANK, &[(NS1, 11)]));
    world.announce(&node(NS1, 11), Verified, &[&moved]);
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    assert_eq!(world.members(BANK), [11]);
    assert_eq!(world.standing(BANK).unwrap().members[0].addresses, [ip(11)]);
    assert!(!world.alarms().contains(&"rival-key"));
}

#[test]
fn a_planned_key_change_keeps_the_claim_and_the_cache() {
    let mut world = World::new();
    world.hand_to(BANK, (NS1, 1), Likely);
    world.rules.forget(&node(NS1, 1));
    world.send(
        &node(NS1, 11),
        Likely,
        payload(&[&offer(BANK, &[(NS1, 1)])]),
    );
    world.rules.hand_over(&node(NS1, 1), &node(NS1, 11));
    world.hosts.insert(ip(1), node(NS1, 11));
    world.pass(HOUR);
    assert_eq!(
        (world.members(BANK), world.raised, world.drops),
        (vec![11], 0, 1)
    );
}

#[test]
fn a_revoked_key_leaves_and_its_answers_are_dropped() {
    let mut world = World::bank(&[NS1, NS2], &two(), &[]);
    world.rules.revoke(&node(NS1, 1));
    world.pass(0);
    assert_eq!((world.members(BANK), world.drops), (vec![2], 2));
}
