//! What it takes to set or change a zone's DNSSEC anchor.

use super::*;

fn keyed(keys: &[u8], signers: &[u8]) -> Offer {
    signed(offer(BANK, &[(NS1, 1)]), keys, signers)
}

/// Key 1 signs the key set, and key 100 the zone.
fn signed_bank() -> World {
    World::bank(&[NS1], &keyed(&[1, 100], &[1]), &[ds(1)])
}

fn anchor(world: &World) -> BTreeSet<Vec<u8>> {
    world
        .standing(BANK)
        .unwrap()
        .anchor
        .iter()
        .cloned()
        .collect()
}

fn keys(numbers: &[u8]) -> BTreeSet<Vec<u8>> {
    numbers.iter().copied().map(dnskey).collect()
}

/// Key sets that someone without key 1 can make.
fn forgeries() -> [Offer; 6] {
    let mut with_standby = keyed(&[66], &[66]);
    with_standby.claim.spare_ds = vec![ds(1)];
    let mut unsigned = keyed(&[], &[]);
    unsigned.claim.spare_ds = vec![ds(1)];
    let mut old_signature = keyed(&[1, 66, 100], &[]);
    old_signature.signatures = keyed(&[1, 100], &[1]).signatures;
    let by_zone_key = keyed(&[1, 66, 100], &[100]);
    [
        keyed(&[66], &[66]),
        keyed(&[1, 66], &[66]),
        with_standby,
        unsigned,
        old_signature,
        by_zone_key,
    ]
}

#[test]
fn a_stolen_node_key_cannot_change_or_remove_the_anchor() {
    for forgery in forgeries() {
        let mut world = signed_bank();
        world.announce(&node(NS1, 1), Verified, &[&forgery]);
        world.pass(DAY);
        assert_eq!(
            (anchor(&world), world.alarms()),
            (keys(&[1]), vec!["anchor-refused"])
        );
    }
}

#[test]
fn a_lying_secondary_that_is_the_only_member_cannot_set_an_anchor_of_its_own() {
    for forgery in forgeries() {
        let mut world = World::new();
        world.delegate(BANK, &[(NS1, 1)], &[ds(1)]);
        world.hosts.insert(ip(1), node(NS1, 1));
        world.announce(&node(NS1, 1), Verified, &[&forgery]);
        assert_eq!(
            (world.verdict(BANK), world.lookups),
            (Verdict::Unprotected, 1)
        );
    }
}

#[test]
fn the_standing_anchor_can_sign_its_successor_during_a_hijack() {
    let mut world = signed_bank();
    world.parents.clear();
    world.announce(&node(NS1, 1), Verified, &[&keyed(&[1, 2, 100], &[1])]);
    assert_eq!(anchor(&world), keys(&[1, 2]));
    world.announce(&node(NS1, 1), Verified, &[&keyed(&[2, 100], &[2])]);
    assert_eq!(anchor(&world), keys(&[2]));
}

#[test]
fn the_parent_can_vouch_for_new_keys_or_for_none() {
    for (new, parent) in [(vec![2], vec![ds(2)]), (vec![], vec![])] {
        let mut world = signed_bank();
        world.delegate(BANK, &[(NS1, 1)], &parent);
        world.announce(&node(NS1, 1), Verified, &[&keyed(&new, &new)]);
        assert_eq!((anchor(&world), world.alarms()), (keys(&new), vec![]));
    }
}

#[test]
fn a_parent_without_ds_breaks_no_tie_between_key_sets() {
    let truth = signed(offer(BANK, &[(NS1, 1), (NS2, 2), (NS3, 3)]), &[1], &[1]);
    let mut world = World::bank(&[NS1, NS2], &truth, &[]);
    let closer = signed(offer(BANK, &[(NS1, 1), (NS2, 2)]), &[66], &[66]);
    world.announce(&node(NS2, 2), Verified, &[&closer]);
    world.pass(DAY);
    assert_eq!(anchor(&world), keys(&[1]));
}

#[test]
fn an_unsigned_zone_can_be_signed_without_the_parent() {
    let mut world = World::lone_bank();
    world.announce(&node(NS1, 1), Verified, &[&keyed(&[1], &[1])]);
    assert_eq!(
        (anchor(&world), world.drops, world.raised),
        (keys(&[1]), 2, 0)
    );
}

#[test]
fn signing_the_same_keys_anew_drops_no_cache() {
    let mut world = signed_bank();
    world.announce(&node(NS1, 1), Verified, &[&keyed(&[1, 100], &[1, 100])]);
    assert_eq!(
        (anchor(&world), world.drops, world.lookups),
        (keys(&[1]), 1, 1)
    );
}
