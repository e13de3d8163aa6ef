//! Verdicts, and letting go.

use transport::dnssec::DigestType;
use trustnet::reputation::Status::Likely;

use super::*;

const BUYER: (&str, u8) = ("new.bank.example.", 9);

#[test]
fn anything_that_the_parent_lists_beyond_the_claim_is_a_dispute() {
    let mut claim = signed(
        offer(BANK, &[(NS1, 1), (NS2, 2), ("ns.far.", 0)]),
        &[1],
        &[1],
    );
    claim.claim.spare_ds = vec![ds(2)];
    let (protected, disputed) = (Verdict::Protected, Verdict::Disputed);
    let cases = [
        (
            delegation(&[(NS1, 1), (NS2, 2), ("ns.far.", 7)], &[ds(1)]),
            protected,
        ),
        (delegation(&[(NS1, 1)], &[]), protected),
        (
            delegation(&[(NS1, 1)], &[digest(1, DigestType::SHA384), ds(2)]),
            protected,
        ),
        (ParentView::Unreachable("timeout".into()), protected),
        (delegation(&[(NS2, 2)], &[ds(1)]), disputed),
        (delegation(&[(NS1, 66)], &[ds(1)]), disputed),
        (
            delegation(&[(NS1, 1), ("ns.thief.", 0)], &[ds(1)]),
            disputed,
        ),
        (delegation(&[(NS1, 1)], &[ds(1), ds(66)]), disputed),
        (delegation(&[(NS1, 1)], &[ds(2)]), disputed),
        (ParentView::Denied, disputed),
    ];
    for (view, verdict) in cases {
        let mut world = World::bank(&[NS1], &claim, &[ds(1)]);
        world.parents.insert(name(BANK), view.clone());
        world.pass(HOUR);
        assert_eq!(world.verdict(BANK), verdict, "{view:?}");
    }
}

#[test]
fn a_dispute_raises_one_alarm_across_a_restart_and_drops_no_cache() {
    let mut world = World::lone_bank();
    world.parents.clear();
    world.pass(DAY);
    world.restart();
    world.pass(DAY);
    assert_eq!((world.alarms(), world.raised), (vec!["disputed"], 1));
    world.delegate(BANK, &[(NS1, 1)], &[]);
    world.pass(HOUR);
    assert_eq!(
        (world.verdict(BANK), world.alarms(), world.drops),
        (Verdict::Protected, vec![], 1)
    );
}

#[test]
fn a_silent_parent_ends_no_claim_but_raises_an_alarm() {
    let mut world = World::lone_bank();
    world
        .parents
        .insert(name(BANK), ParentView::Unreachable("bogus".into()));
    world.pass(2 * HOUR);
    assert_eq!(world.raised, 0);
    world.pass(40 * DAY);
    assert_eq!(
        (world.verdict(BANK), world.alarms()),
        (Verdict::Protected, vec!["parent-silent"])
    );
}

#[test]
fn a_rival_waits_out_the_hold_down_which_a_restart_does_not_reset() {
    let mut world = World::lone_bank();
    world.hand_to(BANK, BUYER, Verified);
    world.pass(20 * DAY);
    world.restart();
    world.hand_to(BANK, BUYER, Verified);
    world.pass(10 * DAY - 1);
    assert_eq!(world.members(BANK), [1]);
    world.pass(3);
    assert_eq!((world.members(BANK), world.alarms()), (vec![9], vec![]));
}

#[test]
fn an_hours_hijack_by_a_likely_key_buys_an_hour() {
    let mut world = World::new();
    world.hand_to(BANK, ("thief.bank.example.", 66), Likely);
    world.pass(HOUR);
    let tenure = world.standing(BANK).unwrap().tenure;
    assert!((HOUR / 2..=HOUR).contains(&tenure), "{tenure}");
    world.delegate(BANK, &[(NS1, 1)], &[]);
    world.pass(HOUR);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
}

#[test]
fn a_likely_key_that_has_stood_long_outlasts_a_hijack_for_as_long() {
    let mut world = World::new();
    world.hand_to(BANK, (NS1, 1), Likely);
    world.pass(5 * DAY);
    world.parents.clear();
    world.pass(5 * DAY - 2 * HOUR);
    assert_eq!(world.verdict(BANK), Verdict::Disputed);
    world.pass(2 * HOUR);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
}

#[test]
fn a_likely_key_that_held_the_address_for_an_hour_is_let_go_though_the_parent_agrees() {
    let mut world = World::new();
    world.hand_to(BANK, (NS1, 1), Likely);
    world.pass(HOUR);
    world.hosts.clear();
    world.pass(HOUR);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
}

#[test]
fn a_release_outlives_a_restart_and_the_links_until_the_parent_agrees_again() {
    let mut world = World::lone_bank();
    world.reports = vec![world.standing(BANK).unwrap().clone(); 3];
    world.parents.clear();
    world.pass(HOUR);
    assert!(world.rules.release(&name(BANK), world.now()));
    assert!(!world.rules.release(&name(BANK), world.now()));
    world.pass(0);
    world.restart();
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    world.pass(DAY);
    assert_eq!(
        (world.verdict(BANK), world.alarms()),
        (Verdict::Unprotected, vec![])
    );
    world.delegate(BANK, &[(NS1, 1)], &[]);
    world.pass(HOUR);
    assert_eq!(world.verdict(BANK), Verdict::Protected);
}

#[test]
fn links_that_have_not_released_do_not_bring_the_old_owner_back() {
    let mut world = World::lone_bank();
    world.reports = vec![world.standing(BANK).unwrap().clone(); 3];
    world.hand_to(BANK, BUYER, Verified);
    world.pass(HOUR);
    world.rules.release(&name(BANK), world.now());
    world.pass(2);
    world.rules.link_came_up();
    world.pass(DAY);
    assert_eq!(world.members(BANK), [9]);
}

#[test]
fn a_withdrawal_ends_the_claim_even_if_it_was_made_while_we_were_down() {
    let mut world = World::lone_bank();
    world.restart();
    world.announce(&node(NS1, 1), Verified, &[]);
    assert_eq!(
        (world.verdict(BANK), world.drops),
        (Verdict::Unprotected, 2)
    );
}

#[test]
fn an_older_announcement_withdraws_nothing() {
    let mut world = World::lone_bank();
    world.announce(&node(NS1, 1), Verified, &[&offer(BANK, &[(NS1, 1)])]);
    world.restart();
    world.sequence = 0;
    world.announce(&node(NS1, 1), Verified, &[]);
    assert_eq!(world.verdict(BANK), Verdict::Protected);
}

#[test]
fn a_member_that_is_cut_off_holds_until_its_announcement_expires() {
    let mut world = World::new();
    world.lifetime = 7 * DAY;
    world.hand_to(BANK, (NS1, 1), Verified);
    world.rules.forget(&node(NS1, 1));
    world.pass(7 * DAY - 1);
    assert_eq!(world.verdict(BANK), Verdict::Protected);
    world.pass(1);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
    world.pass(DAY);
    assert!(world.rules.zones.is_empty() && world.rules.next_run().is_none());
}

#[test]
fn a_key_that_stops_being_verified_keeps_its_hold_down_only_for_a_while() {
    let mut world = World::lone_bank();
    world.parents.clear();
    world.pass(HOUR);
    world.announce(&node(NS1, 1), Likely, &[&offer(BANK, &[(NS1, 1)])]);
    world.pass(60);
    assert_eq!(world.verdict(BANK), Verdict::Disputed);
    world.pass(HOUR);
    assert_eq!(world.verdict(BANK), Verdict::Unprotected);
}
