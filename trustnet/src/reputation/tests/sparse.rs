//! Penalties, where there are too few paths for proofs.

use rand::SeedableRng;

use super::*;
use crate::reputation::Status::{Contested, Likely, Rejected};

#[test]
fn one_forgery_is_a_tie() {
    let graph = drawn(1, "me-hub-leaf me-liar-leaf#2");
    assert_eq!(graph.status(&key("leaf")), Some(Contested));
    assert_eq!(graph.status(&key("leaf#2")), Some(Contested));
}

#[test]
fn forgeries_behind_two_hubs_expose_the_liar() {
    let graph = drawn(1, "me-a-x me-b-y me-liar-x#2 liar-y#2 liar-y#3");
    assert_eq!(graph.status(&key("x")), Some(Likely));
    assert_eq!(graph.status(&key("x#2")), Some(Rejected));
    let penalty = |name| graph.reputation(&key(name)).unwrap().penalty;
    assert_eq!((penalty("a"), penalty("liar"), penalty("x#2")), (1, 2, 2));
}

#[test]
fn a_second_face_does_not_take_a_liar_off_the_tail() {
    let graph = drawn(1, "me-a-x me-c-liar#c-x#2 me-d-liar#d-x#2");
    assert_eq!(graph.explain(&key("x#2")).unwrap().tail[0].name, "liar.");
    assert_eq!(graph.status(&key("x#2")), Some(Rejected));
}

#[test]
fn a_liars_many_faces_do_not_crowd_a_longer_path_out_of_the_flow() {
    let graph = drawn(2, "me-a-liar#a-x me-b-liar#b-x me-c-liar#c-x me-d-e-f-x");
    assert_eq!(graph.reputation(&key("x")).unwrap().flow, 2);
}

#[test]
fn a_liar_cannot_frame_a_hub_with_its_own_second_key() {
    let graph = drawn(1, "me-hub-x hub-liar#2 me-liar-x#2");
    assert_eq!(graph.status(&key("x#2")), Some(Contested));
}

#[test]
fn a_stretch_that_rivals_share_does_not_hide_the_liar() {
    let graph = drawn(1, "me-hub-a-x hub-y hub-liar-x#2 liar-y#2");
    assert_eq!(graph.status(&key("x")), Some(Likely));
    assert_eq!(graph.status(&key("y")), Some(Likely));
    let graph = drawn(1, "me-hub-a-x hub-x#2");
    assert_eq!(graph.status(&key("x#2")), Some(Contested));
}

#[test]
fn higher_flow_beats_a_lower_penalty() {
    let graph = drawn(2, "me-a-x me-b-x me-liar-x#2 a-b#2 a-liar#2");
    assert_eq!(graph.status(&key("x")), Some(Likely));
    assert_eq!(graph.status(&key("x#2")), Some(Rejected));
}

#[test]
fn a_rival_that_no_path_reaches_does_not_count() {
    let graph = drawn(1, "me-a-x island-x#2");
    assert_eq!(graph.status(&key("x")), Some(Likely));
    assert_eq!(graph.status(&key("x#2")), None);
}

const SEEDS: u64 = 120;

/// A liar that passes nothing on, and tells each neighbour of forged keys for its own victims.
struct Siege {
    nodes: usize,
    edges: Edges,
    /// A neighbour of the liar, and a victim.
    lies: Edges,
    neighbours: Vec<usize>,
}

impl Siege {
    /// The liar is node 0 of `edges`.
    fn new(nodes: usize, edges: &[(usize, usize)], rng: &mut StdRng) -> Self {
        let neighbours: Vec<usize> = (1..nodes).filter(|&n| is_pin(edges, n)).collect();
        let mut lies = Edges::new();
        for &neighbour in &neighbours {
            let share = rng.random_range(0.1..1.0);
            let victims = (1..nodes).filter(|_| rng.random_bool(share));
            lies.extend(victims.map(|victim| (neighbour, victim)));
        }
        Self {
            nodes,
            edges: edges
                .iter()
                .copied()
                .filter(|&(a, b)| a != 0 && b != 0)
                .collect(),
            lies,
            neighbours,
        }
    }

    fn seen_by(&self, node: usize) -> Evaluator<TextId> {
        let mut links: Vec<_> = self
            .edges
            .iter()
            .map(|&(a, b)| (genuine(a), genuine(b)))
            .collect();
        let face = |n| format!("n0#face{n}");
        links.extend(self.neighbours.iter().map(|&n| (genuine(n), face(n))));
        links.extend(
            self.lies
                .iter()
                .map(|&(n, v)| (face(n), format!("n{v}#forged{n}"))),
        );
        evaluate(&genuine(node), 1, links)
    }

    /// The fewest groups that hold `among`, where all in a group accept each other's true keys.
    fn partition(&self, among: &[usize]) -> usize {
        let views: Vec<_> = (0..self.nodes).map(|node| self.seen_by(node)).collect();
        let accepts = |a: usize, b| views[a].status(&id(&genuine(b))) >= Some(Likely);
        let friends = |&a: &usize| {
            among
                .iter()
                .map(|&b| accepts(a, b) && accepts(b, a))
                .collect()
        };
        let friends: Vec<Vec<bool>> = among.iter().map(friends).collect();
        (1..)
            .find(|&most| can_group(&friends, &mut Vec::new(), most))
            .unwrap()
    }

    fn honest(&self) -> Vec<usize> {
        (1..self.nodes).collect()
    }
}

/// Whether the nodes after those that have a group can be placed in groups 1 to `most`.
fn can_group(friends: &[Vec<bool>], groups: &mut Vec<usize>, most: usize) -> bool {
    let Some(next) = friends.get(groups.len()) else {
        return true;
    };
    let unused = groups.iter().max().unwrap_or(&0) + 1;
    (1..=most.min(unused)).any(|group| {
        let fits = groups
            .iter()
            .zip(next)
            .all(|(&other, &friend)| other != group || friend);
        groups.push(group);
        let works = fits && can_group(friends, groups, most);
        groups.pop();
        works
    })
}

#[test]
fn a_liar_of_degree_d_splits_a_tree_into_at_most_2d_groups() {
    let mut splits = 0;
    for seed in 0..SEEDS {
        let rng = &mut StdRng::seed_from_u64(seed);
        let nodes = rng.random_range(4..16);
        let edges: Edges = (1..nodes).map(|n| (rng.random_range(0..n), n)).collect();
        let siege = Siege::new(nodes, &edges, rng);
        let (groups, degree) = (siege.partition(&siege.honest()), siege.neighbours.len());
        assert!(
            groups <= 2 * degree,
            "seed {seed}: {groups} groups in {edges:?}, {:?}",
            siege.lies
        );
        splits += usize::from(groups > degree);
    }
    assert!(splits > 0, "the liar never did more than dropping does");
}

/// The attack in the theorem's proof: each end of the cycle is told lies about the other end.
#[test]
fn a_liar_splits_its_victims_on_a_cycle_into_at_most_two_groups() {
    let mut splits = 0;
    for nodes in 4..13 {
        for (left, right) in
            (1..nodes).flat_map(|left| (left..=nodes).map(move |right| (left, right)))
        {
            let mut siege = Siege::new(nodes, &ring(nodes, 1), &mut StdRng::seed_from_u64(0));
            siege.lies = (1..left).map(|victim| (nodes - 1, victim)).collect();
            siege.lies.extend((right..nodes).map(|victim| (1, victim)));
            let victims: Vec<usize> = siege.lies.iter().map(|&(_, victim)| victim).collect();
            let groups = siege.partition(&victims);
            assert!(groups <= 2, "{groups} groups of {nodes}, {:?}", siege.lies);
            splits += usize::from(groups == 2);
            let view = siege.seen_by(1);
            assert!((left..right).all(|n| view.status(&id(&genuine(n))) >= Some(Likely)));
        }
    }
    assert!(splits > 0, "the liar never split the cycle");
}

/// The proof leaves out a node between the two groups, which cannot tell the liar from a pin.
#[test]
fn any_lies_split_a_whole_cycle_into_at_most_three_groups() {
    for seed in 0..SEEDS {
        let rng = &mut StdRng::seed_from_u64(seed);
        let nodes = rng.random_range(4..16);
        let siege = Siege::new(nodes, &ring(nodes, 1), rng);
        let groups = siege.partition(&siege.honest());
        assert!(
            groups <= 3,
            "seed {seed}: {groups} groups of {nodes}, {:?}",
            siege.lies
        );
    }
}
