//! Relays that drop, spoil and alter, alone and together.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::network::*;
use crate::relay::probes::SUCCESSES_PER_FAULT;

const SEEDS: u64 = 90;

const LIES: [Lie; 9] = [
    Lie::Silent,
    Lie::Spoil(1.0),
    Lie::Spoil(0.3),
    Lie::SpoilUnprobed,
    Lie::DropAnswers,
    Lie::Alter,
    Lie::Strip,
    Lie::Pad,
    Lie::FalseRoutes,
];

/// A chain of `hops` links from the source, inside a ring so that every relay is verified.
fn chain(seed: u64, hops: usize) -> Network {
    let near: Vec<usize> = (0..=hops).collect();
    let far: Vec<usize> = [0]
        .into_iter()
        .chain(hops + 1..=2 * hops + 1)
        .chain([hops])
        .collect();
    let mut network = Network::new(seed, Source::Observer, &paths(&[&near, &far]));
    network.set_link(0, hops + 1, false);
    network
}

/// Keeps a stream busy until the source blames a link, and returns the faults that it took.
fn faults_until_located(network: &mut Network, to: usize) -> u64 {
    let mut stream = network.open(to);
    for _ in 0..3000 {
        let counters = network.status(0).counters;
        if counters.faults_located > 0 {
            return counters.faults;
        }
        let alive = network.at(0, |relay, cx| {
            relay.read(cx, stream, &mut [0; 64])?;
            relay.write(cx, stream, b"query")
        });
        if alive.is_err() {
            stream = network.open(to);
        }
        network.run(SECOND / 20);
    }
    panic!("no link was blamed");
}

#[test]
fn the_faulty_link_is_found_within_log2_of_the_route_and_one_faults() {
    for hops in [2, 5, 16] {
        for liar in (1..hops).step_by(hops / 4 + 1) {
            for lie in LIES.into_iter().filter(|&lie| lie != Lie::SpoilUnprobed) {
                let mut network = chain(liar as u64, hops);
                network.nodes[liar].lie = Some(lie);
                let faults = faults_until_located(&mut network, hops);
                let case = format!("{lie:?} at {liar} of {hops}");
                let bound = hops.next_power_of_two().ilog2() + 1;
                assert!(faults <= bound.into(), "{case}: {faults} faults");
                assert!(
                    network.blamed().iter().all(|&link| network.has_liar(link)),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn colluders_on_one_route_cannot_shift_the_blame() {
    for seed in 0..12 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut network = chain(seed, 12);
        for _ in 0..3 {
            network.nodes[rng.random_range(1..12)].lie = Some(Lie::Spoil(0.4));
        }
        faults_until_located(&mut network, 12);
        network.run(60 * SECOND);
        assert!(
            network.blamed().iter().all(|&link| network.has_liar(link)),
            "seed {seed}"
        );
    }
}

#[test]
fn a_liar_that_behaves_while_it_is_watched_costs_few_packets() {
    let mut network = chain(1, 6);
    network.nodes[4].lie = Some(Lie::SpoilUnprobed);
    let stream = network.open(6);
    for _ in 0..200 {
        assert!(network.ask(stream, 50, 3 * SECOND).is_some());
    }
    let faults = network.status(0).counters.faults;
    let packets = network.status(1).counters.packets_forwarded;
    assert!(
        faults > 1 && faults <= 1 + packets / u64::from(SUCCESSES_PER_FAULT),
        "{faults} of {packets}"
    );
}

/// A ring with random chords, so that every node is verified.
fn random_edges(rng: &mut StdRng, nodes: usize) -> Vec<(usize, usize)> {
    let mut edges: BTreeSet<_> = (1..nodes)
        .map(|n| (n - 1, n))
        .chain([(0, nodes - 1)])
        .collect();
    while edges.len() < nodes * 7 / 4 {
        let a = rng.random_range(0..nodes - 1);
        edges.insert((a, rng.random_range(a + 1..nodes)));
    }
    edges.into_iter().collect()
}

fn has_honest_route(network: &Network, to: usize) -> bool {
    let mut reached = BTreeSet::from([0]);
    for _ in &network.nodes {
        for &(a, b) in network
            .edges
            .iter()
            .filter(|&&link| !network.has_liar(link))
        {
            if reached.contains(&a) || reached.contains(&b) {
                reached.extend([a, b]);
            }
        }
    }
    reached.contains(&to)
}

#[test]
fn queries_get_through_whenever_an_honest_route_exists() {
    let mut attacked = 0;
    for seed in 0..SEEDS {
        let rng = &mut StdRng::seed_from_u64(seed);
        let source = [Source::Member, Source::Observer, Source::Passive][seed as usize % 3];
        let mut network = Network::new(seed, source, &random_edges(rng, 20));
        for liar in (0..6)
            .map(|_| rng.random_range(1..20))
            .filter(|&n| n != 10)
            .collect::<Vec<_>>()
        {
            network.nodes[liar].lie = LIES.choose(rng).copied();
        }
        if !has_honest_route(&network, 10) {
            continue;
        }
        let case = format!("seed {seed}, {source:?}");
        let stream = network
            .get_through(10, 12)
            .unwrap_or_else(|| panic!("{case}"));
        for _ in 0..10 {
            assert!(network.ask(stream, 300, 30 * SECOND).is_some(), "{case}");
        }
        attacked += u64::from(network.status(0).counters.faults > 0);
        assert!(
            network.listed().iter().all(|&link| network.has_liar(link)),
            "{case}"
        );
        if source != Source::Passive {
            assert!(
                network.blamed().iter().all(|&link| network.has_liar(link)),
                "{case}"
            );
        }
    }
    assert!(attacked > SEEDS / 4, "only {attacked} routes met a liar");
}

#[test]
fn invented_relays_cannot_take_the_blame_for_ever() {
    // Node 1 and its two hundred inventions offer short routes to its accomplice, node 2.
    let mut edges = paths(&[&[0, 1], &[2, 3], &[0, 4, 5, 6, 7, 8, 9, 10, 11, 12, 3]]);
    edges.extend((13..213).flat_map(|invented| [(1, invented), (invented, 2)]));
    let mut network = Network::new(1, Source::Observer, &edges);
    network.tolerate(2);
    for invented in 13..213 {
        network.nodes[invented].lie = Some(Lie::Spoil(1.0));
    }
    network.get_through(3, 3).unwrap();
    assert!((1..30).contains(&network.status(0).counters.faults));
}

#[test]
fn a_link_is_forgiven_as_traffic_succeeds() {
    let mut network = two_ways(Source::Observer);
    network.nodes[2].lie = Some(Lie::Spoil(1.0));
    let stream = network.get_through(3, 1).unwrap();
    assert_eq!(network.route(), [4, 5, 6, 7, 3]);
    network.nodes[2].lie = None;
    for _ in 0..300 {
        network.ask(stream, 10, SECOND).unwrap();
    }
    assert_eq!((network.route(), network.blamed()), (vec![1, 2, 3], vec![]));
    assert_eq!(network.status(0).routes[0].probes, [""; 0]);
}
