//! The two promises: no forged key is verified, and every key with `k+1` honest paths is.

use proptest::prelude::*;
use rand::SeedableRng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::*;
use crate::reputation::Status;

/// What node 0 learns while the last `liars` nodes collude.
pub(super) struct World {
    pub(super) links: Vec<(String, String)>,
    nodes: usize,
    honest_edges: Edges,
    forged: Vec<String>,
}

impl World {
    /// The liars mix every trick: several faces, a mirror (of us and our pins too), further forged
    /// keys, and invented names, all linked at random.
    pub(super) fn new(seed: u64, liars: usize) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let all = rng.random_range(liars + 5..30);
        let nodes = all - liars;
        let edges = match rng.random_range(0..3) {
            0 => ring(all, rng.random_range(1..=liars + 1).min((all - 1) / 2)),
            density => random_edges(rng, all, all * (liars + density)),
        };
        let mut seats: Vec<usize> = (0..all).collect();
        seats.shuffle(rng);
        let edges = edges
            .iter()
            .map(|&(a, b)| (seats[a].min(seats[b]), seats[a].max(seats[b])));
        let (honest_edges, others): (Edges, Edges) = edges.partition(|&(_, b)| b < nodes);

        let mut links: Vec<_> = honest_edges
            .iter()
            .map(|&(a, b)| (genuine(a), genuine(b)))
            .collect();
        let faces = *[1, 2, 100].choose(rng).unwrap();
        let mut dishonest = Vec::new();
        for (peer, liar) in others.into_iter().filter(|&(peer, _)| peer < nodes) {
            let face = format!("n{liar}#face{}", rng.random_range(0..faces));
            links.push((genuine(peer), face.clone()));
            dishonest.push(face);
        }
        let mut forged = Vec::new();
        if rng.random() {
            let copy = |n| format!("n{n}#mirror");
            links.extend(honest_edges.iter().map(|&(a, b)| (copy(a), copy(b))));
            forged.extend((0..nodes).map(copy));
        }
        for n in 0..rng.random_range(1..12) {
            forged.push(format!("n{}#forged{n}", rng.random_range(0..nodes)));
            forged.push(format!("invented{n}#forged"));
        }
        for face in dishonest.clone() {
            let count = rng.random_range(1..8);
            links.extend(
                forged
                    .sample(rng, count)
                    .map(|key| (face.clone(), key.clone())),
            );
        }
        dishonest.extend(forged.iter().cloned());
        let extra = rng.random_range(0..3 * dishonest.len());
        for (a, b) in random_edges(rng, dishonest.len(), extra) {
            links.push((dishonest[a].clone(), dishonest[b].clone()));
        }
        links.shuffle(rng);
        Self {
            links,
            nodes,
            honest_edges,
            forged,
        }
    }

    pub(super) fn verified_forgery(&self, graph: &Evaluator<TextId>) -> Option<&String> {
        self.forged.iter().find(|key| graph.is_verified(&id(key)))
    }

    /// An honest node that should be verified and is not.
    pub(super) fn missed_node(&self, graph: &Evaluator<TextId>) -> Option<usize> {
        let edges = &self.honest_edges;
        let unverified = |&node: &usize| !graph.is_verified(&id(&genuine(node)));
        let due = |&node: &usize| {
            is_pin(edges, node) || connectivity(self.nodes, edges, node) > graph.k()
        };
        (1..self.nodes).filter(unverified).find(due)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: ProptestConfig::default().cases * 2, ..Default::default() })]

    #[test]
    fn k_liars_neither_forge_nor_hide_a_key(seed: u64, k in 1..4usize) {
        let world = World::new(seed, k);
        let graph = evaluate(&genuine(0), k, world.links.clone());
        prop_assert_eq!(world.verified_forgery(&graph), None);
        prop_assert_eq!(world.missed_node(&graph), None);
        prop_assert!(!graph.is_incomplete());
    }

    #[test]
    fn one_liar_gets_at_most_a_tie_with_a_key_that_has_an_honest_path(seed: u64) {
        let world = World::new(seed, 1);
        let graph = evaluate(&genuine(0), 1, world.links.clone());
        for node in 1..world.nodes {
            if graph.status(&id(&genuine(node))) == Some(Status::Rejected) {
                prop_assert_eq!(connectivity(world.nodes, &world.honest_edges, node), 0);
            }
        }
    }
}

#[test]
fn only_liars_are_certain_suspects() {
    let mut certain = 0;
    for seed in 0..100 {
        let world = World::new(seed, 2);
        let audit = evaluate(&genuine(0), 2, world.links.clone()).audit();
        assert!(!audit.too_many_liars, "seed {seed}");
        for suspect in audit.suspects.iter().filter(|suspect| suspect.certain) {
            let liars = [world.nodes, world.nodes + 1].map(|n| format!("n{n}."));
            assert!(liars.contains(&suspect.name), "seed {seed}: {suspect:?}");
            certain += 1;
        }
    }
    assert!(certain > 50, "only {certain} liars were named");
}

#[test]
fn one_liar_too_many_does_forge_a_key() {
    let fooled = (0..40).filter(|&seed| {
        let world = World::new(seed, 2);
        let graph = evaluate(&genuine(0), 1, world.links.clone());
        world.verified_forgery(&graph).is_some()
    });
    assert!(fooled.count() > 0);
}

#[test]
fn two_faces_of_one_liar_are_one_path() {
    let graph = drawn(1, "me-a-liar#x-forged me-b-liar#y-forged");
    let reputation = graph.reputation(&key("forged")).unwrap();
    assert_eq!((reputation.status, reputation.flow), (Status::Likely, 1));
}

#[test]
fn a_path_cannot_enter_at_a_true_key_and_leave_at_a_forged_one() {
    let graph = drawn(1, "me-a-v me-liar-v#2-forged liar-forged");
    assert_eq!(graph.status(&key("forged")), Some(Status::Likely));
}

#[test]
fn copies_of_us_and_of_our_pins_are_rejected() {
    let graph = drawn(1, "me-a-far me-b-far me-liar-me#2-a#2-far#2 me#2-b#2-far#2");
    for copy in ["me#2", "a#2", "b#2", "far#2"] {
        assert_eq!(graph.status(&key(copy)), Some(Status::Rejected), "{copy}");
    }
    assert!(graph.is_verified(&key("far")));
}

#[test]
fn nearer_forgeries_of_every_hop_do_not_hide_a_key() {
    let graph = drawn(
        1,
        "me-a-b-c-far me-d-e-f-far me-liar-c#2 liar-f#2 liar-far#2",
    );
    assert!(graph.is_verified(&key("far")));
}

#[test]
fn clashes_beyond_k_elsewhere_do_not_stop_verification() {
    let graph = drawn(1, "me-a-p-far-q-b-me p-x q-x#2 a-y-p b-y#2-q p-z#1 q-z#2");
    assert!(graph.is_verified(&key("far")));
}

#[test]
fn a_large_mirror_of_a_ring_hides_nothing() {
    let edges = ring(1500, 1);
    let mut links: Vec<_> = edges
        .iter()
        .map(|&(a, b)| (genuine(a), genuine(b)))
        .collect();
    let copy = |n| format!("n{n}#mirror");
    links.extend(edges.iter().map(|&(a, b)| (copy(a), copy(b))));
    links.push((genuine(0), "liar#1".to_owned()));
    links.extend((0..1500).step_by(7).map(|n| ("liar#1".to_owned(), copy(n))));
    let graph = evaluate(&genuine(0), 1, links);
    for n in 0..1500 {
        assert!(graph.is_verified(&id(&genuine(n))), "node {n}");
        assert_eq!(graph.status(&id(&copy(n))), Some(Status::Rejected));
    }
}

/// Two liars invent a long braid, and many keys that can be reached only by crossing all of it.
/// Each of those fails on a cut of its own, so that no failure rules out the next.
fn maze(length: usize) -> Vec<(String, String)> {
    let invented = |part: &str, n: usize| format!("{part}{n}#forged");
    let mut links = Vec::new();
    for n in 0..length {
        links.push((invented("braid", n), invented("braid", n + 1)));
        let [door, room, cellar, hall] =
            ["door", "room", "cellar", "hall"].map(|part| invented(part, n));
        links.push(("liar1#1".to_owned(), door.clone()));
        links.extend([
            (door.clone(), room.clone()),
            (room, cellar.clone()),
            (cellar, door.clone()),
        ]);
        links.extend([(door, hall.clone()), (hall, invented("braid", length))]);
    }
    links.push(("liar2#1".to_owned(), invented("braid", 0)));
    links
}

#[test]
fn a_maze_that_uses_up_the_budget_does_not_hide_honest_keys() {
    let edges = ring(40, 2);
    let mut links: Vec<_> = edges
        .iter()
        .map(|&(a, b)| (genuine(a), genuine(b)))
        .collect();
    links.extend(maze(2500));
    // The second liar is unverified, which puts the maze in the same region as the honest keys.
    links.extend([
        (genuine(0), "liar1#1".to_owned()),
        (genuine(20), "liar2#1".to_owned()),
    ]);
    links.reverse();
    let graph = evaluate(&genuine(0), 2, links);
    assert!(graph.is_incomplete());
    assert!((1..40).all(|n| graph.is_verified(&id(&genuine(n)))));
    assert!(
        graph
            .verified()
            .all(|node| !node.as_str().ends_with("forged"))
    );
}
