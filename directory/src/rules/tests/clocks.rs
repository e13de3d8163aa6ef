//! What starts, stops and feeds the hold-down.

use trustnet::reputation::Status::Likely;

use super::*;

fn tenure(world: &World) -> u64 {
    world.standing(BANK).unwrap().tenure
}

#[test]
fn a_dispute_outlasts_two_silences_of_the_parent_but_not_three() {
    let mut world = World::lone_bank();
    world.parents.clear();
    world.pass(HOUR);
    let agreed_at = world.standing(BANK).unwrap().agreed_at;
    world
        .parents
        .insert(name(BANK), ParentView::Unreachable("lost".into()));
    for verdict in [Verdict::Disputed, Verdict::Disputed, Verdict::Protected] {
        world.pass(HOUR);
        assert_eq!(world.verdict(BANK), verdict);
        assert_eq!(world.standing(BANK).unwrap().agreed_at, agreed_at);
    }
}

#[test]
fn time_in_which_nobody_looked_earns_at_most_two_checks_worth() {
    let mut world = World::lone_bank();
    world.tick += 1000 * DAY;
    world.pass(0);
    assert_eq!(tenure(&world), 2 * HOUR);
}

#[test]
fn time_in_dispute_earns_nothing() {
    let mut world = World::lone_bank();
    world.parents.clear();
    world.pass(HOUR);
    world.delegate(BANK, &[(NS1, 1)], &[]);
    world.pass(HOUR);
    assert_eq!(
        (world.verdict(BANK), tenure(&world)),
        (Verdict::Protected, 0)
    );
    world.pass(HOUR);
    assert_eq!(tenure(&world), HOUR);
}

#[test]
fn a_likely_key_that_has_just_come_is_checked_again_within_a_minute() {
    let mut world = World::new();
    world.hand_to(BANK, (NS1, 1), Likely);
    world.hosts.clear();
    world.pass(60);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
}

#[test]
fn a_claim_ends_when_it_is_due_and_not_at_the_next_check() {
    let mut world = World::new();
    world.lifetime = HOUR + 90;
    world.hand_to(BANK, (NS1, 1), Verified);
    world.rules.forget(&node(NS1, 1));
    world.pass(HOUR + 89);
    assert_eq!(world.verdict(BANK), Verdict::Protected);
    world.pass(1);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
}
