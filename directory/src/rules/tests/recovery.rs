//! Getting back what a damaged store has lost.

use super::*;

const THIEF: (&str, u8) = ("thief.bank.example.", 66);

/// Starts again during a hijack, with what is `stored` and three silent links.
fn recover(world: &mut World) {
    let stored = world.stored.clone().into_iter().collect();
    world.rules = Rules::new(Settings::default(), 1, stored);
    world.rules.begin_recovery();
    world.rules.links_synced();
    world.silent = 3;
    world.hand_to(BANK, THIEF, Verified);
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    world.pass(60);
    assert!(!world.rules.has_heard_links());
}

fn links_answer(world: &mut World, mut report: Standing) {
    (report.disputed, report.agreed_at) = (true, world.now().unix - 100);
    (world.reports, world.silent) = (vec![report; 2], 1);
    world.rules.ask_undecided();
    world.pass(0);
    assert!(world.rules.has_heard_links());
    world.rules.end_recovery();
    world.pass(60);
}

#[test]
fn a_thief_does_not_take_a_lost_zone_while_the_links_are_slow() {
    let report = World::lone_bank().standing(BANK).unwrap().clone();
    let mut world = World::new();
    recover(&mut world);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
    links_answer(&mut world, report);
    assert_eq!(world.members(BANK), [1]);
}

#[test]
fn the_old_dates_of_a_salvaged_claim_do_not_end_its_hold_down() {
    let mut world = World::lone_bank();
    let report = world.standing(BANK).unwrap().clone();
    world.tick += 40 * DAY * 1000;
    recover(&mut world);
    links_answer(&mut world, report);
    assert_eq!(
        (world.verdict(BANK), world.members(BANK)),
        (Verdict::Disputed, vec![1])
    );
}

#[test]
fn when_the_links_are_given_up_on_the_parent_decides() {
    let mut world = World::new();
    recover(&mut world);
    world.rules.end_recovery();
    world.pass(0);
    assert_eq!(world.members(BANK), [THIEF.1]);
}
