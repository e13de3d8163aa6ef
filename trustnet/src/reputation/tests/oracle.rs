//! Honest graphs, against petgraph's flows and dominators.

use std::collections::HashSet;

use petgraph::algo::dominators;
use petgraph::graph::UnGraph;
use proptest::prelude::*;
use rand::SeedableRng;

use super::*;
use crate::reputation::Status;

fn graphs() -> impl Strategy<Value = (usize, Edges)> {
    (4..28usize, 2..9usize, any::<u64>()).prop_map(|(nodes, degree, seed)| {
        let mut rng = StdRng::seed_from_u64(seed);
        (nodes, random_edges(&mut rng, nodes, nodes * degree / 2))
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn status_and_flow_match_max_flow((nodes, edges) in graphs(), k in 0..4usize) {
        let graph = honest(k, &edges);
        for node in (1..nodes).filter(|&node| !is_pin(&edges, node)) {
            let expected = match connectivity(nodes, &edges, node) {
                0 => None,
                flow if flow > k => Some((Status::Verified, k + 1)),
                flow => Some((Status::Likely, flow)),
            };
            let found = graph.reputation(&id(&genuine(node)));
            prop_assert_eq!(found.map(|r| (r.status, r.flow as usize)), expected, "node {}", node);
        }
    }

    #[test]
    fn shown_paths_are_certified_and_disjoint((nodes, edges) in graphs(), k in 1..4usize) {
        let graph = honest(k, &edges);
        for node in (1..nodes).filter(|&node| !is_pin(&edges, node)) {
            let Some(why) = graph.explain(&id(&genuine(node))) else { continue };
            prop_assert_eq!(why.paths.len(), connectivity(nodes, &edges, node).min(k + 1));
            let mut seen = HashSet::new();
            for path in &why.paths {
                prop_assert_eq!((&path[0], path.last()), (&genuine(0), Some(&why.node)));
                for hop in path.windows(2) {
                    prop_assert!(graph.neighbours(&id(&hop[0])).any(|v| v.as_str() == hop[1]));
                    prop_assert!(hop[1] == why.node || seen.insert(&hop[1]));
                }
            }
        }
    }

    #[test]
    fn tails_are_the_dominators_from_the_last_verified_one((nodes, edges) in graphs()) {
        let graph = honest(1, &edges);
        let network = UnGraph::<(), (), usize>::from_edges(edges.iter().chain([&(0, 0)]));
        let tree = dominators::simple_fast(&network, NodeIndex::new(0));
        let is_verified = |node| graph.is_verified(&id(&genuine(node)));
        for node in (1..nodes).filter(|&node| !is_verified(node)) {
            let Some(why) = graph.explain(&id(&genuine(node))) else { continue };
            let mut expected = Vec::new();
            for above in tree.strict_dominators(NodeIndex::new(node)).unwrap() {
                expected.insert(0, format!("n{}.", above.index()));
                if is_verified(above.index()) {
                    break;
                }
            }
            let tail: Vec<_> = why.tail.into_iter().map(|entry| entry.name).collect();
            prop_assert_eq!(tail, expected);
        }
    }

    #[test]
    fn the_audit_counts_and_cuts_match_max_flow((nodes, edges) in graphs()) {
        let audit = honest(2, &edges).audit();
        let paths = |node| match is_pin(&edges, node) {
            true => usize::MAX,
            false => connectivity(nodes, &edges, node),
        };
        let all: Vec<usize> = (1..nodes).map(paths).filter(|&paths| paths > 0).collect();
        for level in &audit.coverage {
            prop_assert_eq!(level.nodes, all.iter().filter(|&&n| n > 2 * level.k).count());
        }
        let least = all.iter().copied().min().unwrap_or(0);
        prop_assert_eq!(audit.supported_k, least.min(audit.pins).saturating_sub(1) / 2);
        let weakest = audit.cuts.first().map(|cut| cut.names.len());
        prop_assert_eq!(weakest, (1..5).contains(&least).then_some(least));

        let number = |name: &String| name[1..name.len() - 1].parse::<usize>().unwrap();
        for cut in &audit.cuts {
            let gone: Vec<usize> = cut.names.iter().map(number).collect();
            let mut rest = edges.clone();
            rest.retain(|(a, b)| !gone.contains(a) && !gone.contains(b));
            for name in &cut.behind {
                prop_assert_eq!(connectivity(nodes, &rest, number(name)), 0);
            }
        }
    }
}

#[test]
fn long_rings_are_verified_in_full_within_the_budget() {
    for (reach, k) in [(1, 1), (2, 2), (2, 3)] {
        let graph = honest(k, &ring(3000, reach));
        assert_eq!(graph.verified_count(), 2999, "reach {reach}, k {k}");
        assert!(!graph.is_incomplete());
    }
}

#[test]
fn a_long_chain_is_likely_to_its_end() {
    let edges: Edges = (0..5000).map(|n| (n, n + 1)).collect();
    let graph = honest(1, &edges);
    assert_eq!(graph.verified_count(), 1);
    assert_eq!(graph.status(&id(&genuine(5000))), Some(Status::Likely));
    assert!(!graph.is_incomplete());
}
