use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::forgery::Persona;
use super::world::World;
use super::*;
use crate::reputation::Status;

/// A cap that a flood fills within a second, and that holds the honest nodes several times over.
const SMALL_CAP: usize = 250_000;

fn scenario(topology: Topology, k: usize, liars: usize, attacks: &[Attack], seed: u64) -> Scenario {
    Scenario {
        seed,
        k,
        liars: topology.pick(liars, seed),
        attacks: attacks.to_vec(),
        bandwidth: 100_000,
        unverified_memory: SMALL_CAP,
        time_limit: Duration::from_secs(20),
        ..Scenario::new(topology)
    }
}

fn report(scenario: &Scenario) -> Report {
    run(scenario, |_| {}).unwrap()
}

#[track_caller]
fn assert_promises(scenario: &Scenario) -> Report {
    let report = report(scenario);
    let case = format!(
        "seed {}, k {}, {:?}",
        scenario.seed, scenario.k, scenario.attacks
    );
    assert_eq!(report.fooled, [], "{case}");
    assert!(
        report.expected > 0 && report.missing == 0,
        "{case}: {report:?}"
    );
    assert!(
        report.unverified_memory.max <= scenario.unverified_memory as u64,
        "{case}"
    );
    report
}

fn any_topology(k: usize, random: &mut Xoshiro256PlusPlus) -> Topology {
    let (nodes, seed) = (random.random_range(2 * k + 6..2 * k + 11), random.random());
    match random.random_range(0..6) {
        0 => Topology::tree(nodes, seed),
        1 => Topology::ring(nodes, 2 * k + 2),
        2 => Topology::power_law(nodes, 2 * k + 4, seed),
        3 => Topology::random(nodes, k + 2, seed),
        _ => Topology::random(nodes, 2 * k + 1, seed),
    }
    .unwrap()
}

/// `TRUSTNET_SEEDS=N` makes the property tests try `N` times as many cases.
fn rounds() -> u64 {
    std::env::var("TRUSTNET_SEEDS").map_or(1, |text| text.parse().unwrap())
}

#[test]
fn both_promises_hold_under_each_attack_for_k_of_one_to_three() {
    let cases = (1..=3).flat_map(|k| Attack::ALL.iter().map(move |&attack| (k, attack)));
    for (seed, (k, attack)) in (0..33 * rounds()).zip(cases.cycle()) {
        let topology = any_topology(k, &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        assert_promises(&scenario(topology, k, k, &[attack], seed));
    }
}

#[test]
fn both_promises_hold_under_mixed_attacks_with_loss_churn_and_partitions() {
    for seed in 0..9 * rounds() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(!seed);
        let k = 1 + seed as usize % 3;
        let attacks: Vec<_> = Attack::ALL.sample(&mut random, 3).copied().collect();
        assert_promises(&Scenario {
            loss: random.random_range(0.0..0.2),
            churn: random.random_range(0..4),
            late: random.random_range(0..3),
            partition: Duration::from_secs(random.random_range(0..2)),
            bandwidth: 50_000,
            time_limit: Duration::from_secs(90),
            ..scenario(any_topology(k, &mut random), k, k, &attacks, seed)
        });
    }
}

#[test]
fn one_liar_more_than_k_gets_a_forgery_verified() {
    for k in 1..=3 {
        let topology = Topology::random(24, 2 * k + 1, 5).unwrap();
        let fooled = report(&scenario(topology, k, k + 1, &[Attack::Mirror], 5)).fooled;
        assert!(!fooled.is_empty(), "k {k}");
    }
}

#[test]
fn independent_mode_needs_two_paths_whatever_k_is_and_so_falls_to_collusion() {
    let ring = || Topology::ring(8, 2).unwrap();
    let independent = |scenario| Scenario {
        independent: true,
        ..scenario
    };
    assert_eq!(
        assert_promises(&scenario(ring(), 3, 0, &[], 1)).expected,
        8 * 2
    );
    assert_eq!(
        assert_promises(&independent(scenario(ring(), 3, 0, &[], 1))).expected,
        8 * 7
    );
    let colluding = scenario(
        Topology::random(16, 4, 1).unwrap(),
        2,
        2,
        &[Attack::Mirror],
        1,
    );
    assert_promises(&colluding);
    assert!(!report(&independent(colluding)).fooled.is_empty());
}

fn flooded(attacks: &[Attack], seed: u64) -> Scenario {
    Scenario {
        late: 8,
        ..scenario(Topology::random(20, 4, seed).unwrap(), 1, 1, attacks, seed)
    }
}

#[test]
fn a_flood_delays_convergence_less_than_threefold_and_stays_under_the_cap() {
    let floods = [
        &[Attack::Flood][..],
        &[Attack::Frame],
        &[Attack::Flood, Attack::Rush],
    ];
    for (seed, attacks) in (0..3 * rounds()).zip(floods.iter().cycle()) {
        let quiet = assert_promises(&flooded(&[], seed)).converged_ms.unwrap();
        let report = assert_promises(&flooded(attacks, seed));
        assert!(report.evicted.max > 0, "the flood never reached the cap");
        assert!(
            report.converged_ms.unwrap() <= 3 * quiet,
            "{attacks:?}, seed {seed}, quiet {quiet}: {report:?}"
        );
    }
}

#[test]
fn the_same_flood_starves_a_first_in_first_out_queue() {
    let fifo = |attacks| Scenario {
        fifo: true,
        ..flooded(attacks, 0)
    };
    assert_promises(&fifo(&[]));
    let report = report(&fifo(&[Attack::Flood]));
    assert!(
        report.converged_ms.is_none() && report.missing > 0,
        "{report:?}"
    );
}

#[test]
fn a_copy_padded_to_the_hop_limit_is_replaced_and_gets_round_a_ring() {
    let report = assert_promises(&scenario(
        Topology::ring(24, 4).unwrap(),
        1,
        1,
        &[Attack::Pad],
        3,
    ));
    assert!(report.rerouted.max > 0);
}

#[test]
fn an_offer_that_is_never_honoured_costs_about_a_second() {
    let time = |attacks| {
        assert_promises(&scenario(
            Topology::random(16, 4, 2).unwrap(),
            1,
            1,
            attacks,
            2,
        ))
        .converged_ms
        .unwrap()
    };
    let (quiet, withheld) = (time(&[Attack::Drop]), time(&[Attack::Withhold]));
    assert!(
        quiet < withheld && withheld < quiet + 1200,
        "{quiet} {withheld}"
    );
}

#[test]
fn real_signatures_catch_altered_announcements() {
    let altering = scenario(
        Topology::random(8, 3, 1).unwrap(),
        1,
        1,
        &[Attack::Alter],
        1,
    );
    assert!(
        assert_promises(&Scenario {
            real_signatures: true,
            ..altering
        })
        .invalid
        .max > 0
    );
}

#[test]
fn sixty_nodes_with_ten_links_stay_within_the_byte_budget() {
    let report = assert_promises(&Scenario::new(Topology::random(60, 10, 1).unwrap()));
    assert_eq!(report.expected, 60 * 59);
    assert!(report.bytes.max <= 560_000, "{report:?}");
}

#[test]
fn the_same_scenario_gives_the_same_report() {
    let attacks = [Attack::Flood, Attack::Split];
    let lossy = Scenario {
        loss: 0.1,
        churn: 2,
        ..scenario(Topology::random(10, 3, 4).unwrap(), 1, 1, &attacks, 4)
    };
    assert_eq!(report(&lossy), report(&lossy));
    assert_ne!(report(&lossy), report(&Scenario { seed: 5, ..lossy }));
}

/// Theorem 4, for a liar that mirrors a tree: the honest nodes that still hear each other fall
/// into at most twice as many groups as the liar has links.
#[test]
fn one_liar_splits_a_tree_into_at_most_twice_its_degree() {
    for seed in 0..4 * rounds() {
        let scenario = scenario(
            Topology::tree(14, seed).unwrap(),
            1,
            1,
            &[Attack::Mirror],
            seed,
        );
        let mut world = World::new(&scenario);
        world.run(|_| {});
        let accepts = |node: usize, other: usize| {
            let id = Persona::facing(&scenario, other, other).id;
            world.core(node).unwrap().graph().status(&id) >= Some(Status::Likely)
        };
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for node in (0..14).filter(|node| !scenario.liars.contains(node)) {
            let fits = |group: &&mut Vec<usize>| {
                group
                    .iter()
                    .all(|&other| accepts(node, other) && accepts(other, node))
            };
            match groups.iter_mut().find(fits) {
                Some(group) => group.push(node),
                None => groups.push(vec![node]),
            }
        }
        let degree = scenario.topology.links[scenario.liars[0]].len();
        assert!(groups.len() <= 2 * degree, "seed {seed}: {groups:?}");
    }
}

#[test]
fn only_pairs_with_enough_disjoint_honest_paths_are_expected() {
    let expected = |topology: Topology, liars: &[usize], paths| {
        let is_liar: Vec<bool> = (0..topology.nodes())
            .map(|node| liars.contains(&node))
            .collect();
        topology
            .entitled(&is_liar, paths)
            .concat()
            .into_iter()
            .filter(|&is_entitled| is_entitled)
            .count()
    };
    assert_eq!(expected(Topology::ring(9, 2).unwrap(), &[], 2), 9 * 8);
    assert_eq!(expected(Topology::ring(9, 2).unwrap(), &[0], 2), 2 * 7);
    assert_eq!(expected(Topology::ring(12, 4).unwrap(), &[], 4), 12 * 11);
    assert_eq!(expected(Topology::ring(12, 4).unwrap(), &[], 5), 12 * 4);
    assert_eq!(expected(Topology::tree(9, 1).unwrap(), &[], 1), 9 * 8);
}

#[test]
fn impossible_scenarios_are_refused() {
    assert!(Topology::random(5, 5, 1).is_err() && Topology::tree(1, 1).is_err());
    let ring = || Scenario::new(Topology::ring(4, 2).unwrap());
    for bad in [
        Scenario {
            liars: vec![4],
            ..ring()
        },
        Scenario {
            liars: vec![0, 1, 2, 3],
            ..ring()
        },
        Scenario {
            loss: f64::NAN,
            ..ring()
        },
        Scenario {
            bandwidth: 0,
            ..ring()
        },
    ] {
        assert!(run(&bad, |_| {}).is_err());
    }
}
