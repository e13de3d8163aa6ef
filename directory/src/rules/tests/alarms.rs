//! When alarms go up and come down.

use trustnet::reputation::Status::Likely;

use super::*;

/// The bank stands, and an unverified key claims it under its member's name.
fn with_rival() -> World {
    let mut world = World::lone_bank();
    world.announce(&node(NS1, 66), Likely, &[&offer(BANK, &[(NS1, 66)])]);
    assert_eq!(world.alarms(), ["rival-key"]);
    world
}

#[test]
fn an_alarm_from_before_a_restart_stays_up_while_the_links_may_bring_its_cause_back() {
    let mut world = with_rival();
    world.tick = 0;
    world.restart();
    world.pass(4);
    assert_eq!(world.alarms(), ["rival-key"]);
    world.pass(1);
    assert!(world.alarms.is_empty());
}

#[test]
fn two_alarms_of_one_zone_are_raised_once_each_and_end_apart() {
    let mut world = with_rival();
    world.parents.clear();
    world.pass(DAY);
    assert_eq!(
        (world.alarms(), world.raised),
        (vec!["disputed", "rival-key"], 2)
    );
    world.rules.forget(&node(NS1, 66));
    world.pass(DAY);
    assert_eq!((world.alarms(), world.raised), (vec!["disputed"], 2));
}
