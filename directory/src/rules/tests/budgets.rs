//! What liars can make us do.

use trustnet::reputation::Status::Likely;

use super::*;

/// Calls `lie` once a second for ten minutes, and gives the look-ups, cache drops and alarms.
fn ten_minutes(world: &mut World, lie: impl Fn(&mut World, u8)) -> [usize; 3] {
    (world.lookups, world.drops, world.raised) = (0, 0, 0);
    for second in 0..600 {
        lie(world, (second % 200) as u8 + 10);
        world.pass(1);
    }
    [world.lookups, world.drops, world.raised]
}

#[test]
fn a_liar_that_keeps_changing_claims_to_other_zones_drops_no_cache() {
    let liar = "liar.bank.example.";
    let [lookups, drops, _] = ten_minutes(&mut World::lone_bank(), |world, host| {
        let claims = [BANK, "example.", "."].map(|zone| offer(zone, &[(liar, host)]));
        let claims: Vec<&Offer> = claims.iter().filter(|_| host % 3 > 0).collect();
        world.announce(&node(liar, 66), Verified, &claims);
    });
    assert!(
        drops == 0 && lookups <= 2 * 25,
        "{drops} drops, {lookups} look-ups"
    );
}

#[test]
fn an_outvoted_member_that_keeps_changing_costs_nothing() {
    let claim = offer(BANK, &[(NS1, 1), (NS2, 2), (NS3, 3)]);
    let costs = ten_minutes(
        &mut World::bank(&[NS1, NS2, NS3], &claim, &[]),
        |world, host| {
            let lie = offer(BANK, &[(NS3, host)]);
            world.announce(&node(NS3, 3), Verified, &[&lie][..usize::from(host % 2)]);
        },
    );
    assert_eq!(costs, [0, 0, 0]);
}

#[test]
fn an_owner_that_keeps_changing_is_slowed_to_once_a_minute_and_its_last_word_stands() {
    let mut world = World::lone_bank();
    let claim = |host| offer(BANK, &[(NS1, 1), (NS2, host)]);
    let [lookups, drops, _] = ten_minutes(&mut world, |world, host| {
        world.announce(&node(NS1, 1), Verified, &[&claim(host)]);
    });
    assert!(
        drops <= 18 && lookups <= 18,
        "{drops} drops, {lookups} look-ups"
    );
    world.pass(60);
    assert_eq!(world.standing(BANK).unwrap().claim, claim(209).claim);
}

#[test]
fn withdrawing_and_claiming_again_does_not_reset_the_damping() {
    let claim = offer(BANK, &[(NS1, 1)]);
    let [lookups, drops, _] = ten_minutes(&mut World::lone_bank(), |world, host| {
        world.announce(&node(NS1, 1), Verified, &[&claim][..usize::from(host % 2)]);
    });
    assert!(
        drops <= 36 && lookups <= 100,
        "{drops} drops, {lookups} look-ups"
    );
}

#[test]
fn a_rival_key_that_comes_and_goes_raises_few_alarms() {
    let claim = offer(BANK, &[(NS1, 66)]);
    let [lookups, drops, raised] = ten_minutes(&mut World::lone_bank(), |world, host| {
        world.announce(&node(NS1, 66), Likely, &[&claim][..usize::from(host % 2)]);
    });
    assert!(
        lookups + drops == 0 && (1..=19).contains(&raised),
        "{raised} alarms"
    );
}

#[test]
fn made_up_nodes_share_one_budget_and_do_not_delay_a_verified_one() {
    let mut world = World::new();
    for number in 0..1000 {
        let zone = format!("fake{number}.example.");
        world.announce(&node(&zone, 66), Likely, &[&offer(&zone, &[(&zone, 66)])]);
    }
    world.pass(100);
    assert_eq!(world.lookups, 64 + 100);
    world.hand_to(BANK, (NS1, 1), Verified);
    assert_eq!(world.verdict(BANK), Verdict::Protected);
}

#[test]
fn true_claims_are_not_slowed_by_the_budget() {
    let (host, hosted_zones) = ("ns.host.example.", true);
    let mut world = World::with(Settings {
        hosted_zones,
        ..Settings::default()
    });
    let zones: Vec<String> = (0..500)
        .map(|number| format!("z{number}.example."))
        .collect();
    let offers: Vec<Offer> = zones.iter().map(|zone| offer(zone, &[(host, 0)])).collect();
    zones
        .iter()
        .for_each(|zone| world.delegate(zone, &[(host, 0)], &[]));
    world.hosts.insert(ip(7), node(host, 7));
    world.announce(&node(host, 7), Verified, &offers.iter().collect::<Vec<_>>());
    assert!(
        zones
            .iter()
            .all(|zone| world.verdict(zone) == Verdict::Protected)
    );
}

#[test]
fn a_zone_waits_once_for_its_check_and_gives_its_place_back_when_it_is_forgotten() {
    let mut world = World::new();
    let zones = Vec::from_iter((0..100).map(|number| format!("fake{number}.example.")));
    let held = |world: &World| {
        let path = &world.rules.paths[&PathId::Link("link".into())];
        (path.zones, path.waiting.len())
    };
    for host in 60..70 {
        for zone in &zones {
            world.announce(&node(zone, 66), Likely, &[&offer(zone, &[(zone, host)])]);
        }
    }
    assert_eq!(held(&world), (100, 100));

    for zone in &zones[1..] {
        world.rules.forget(&node(zone, 66));
    }
    world.pass(DAY);
    assert_eq!(held(&world), (1, 0));
}
