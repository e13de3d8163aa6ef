//! A graph that changes: pins, lost links, stored proofs, and evaluation in small steps.

use std::collections::{BTreeMap, HashMap};

use proptest::prelude::*;
use rand::SeedableRng;

use super::attacks::World;
use super::*;
use crate::reputation::proof::Evidence;
use crate::reputation::{Change, Proof, Status};

fn statuses(graph: &Evaluator<TextId>) -> BTreeMap<TextId, Status> {
    let others = graph.reputations().skip(1);
    others.map(|(node, r)| (node.clone(), r.status)).collect()
}

fn set_link(graph: &mut Evaluator<TextId>, (a, b): &(String, String), present: bool) {
    let (a, b) = if *b == genuine(0) { (b, a) } else { (a, b) };
    match (*a == genuine(0), present) {
        (true, true) => graph.set_pin(&id(b), true),
        (true, false) => graph.remove_pin(&id(b)),
        (false, true) => graph.add_link(&id(a), &id(b)),
        (false, false) => graph.remove_link(&id(a), &id(b)),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: ProptestConfig::default().cases / 4, ..Default::default() })]

    #[test]
    fn churn_between_small_steps_ends_as_a_fresh_evaluation_does(seed: u64, k in 1..4usize) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let edges = random_edges(rng, 20, 30 + 20 * k);
        let mut graph = Evaluator::new(id(&genuine(0)), k);
        let mut reported = HashMap::new();
        let mut note = |changes: Vec<Change<TextId>>| {
            reported.extend(changes.into_iter().map(|change| (change.node, change.status)));
        };
        for step in 1..=300 {
            let (a, b) = edges[rng.random_range(0..edges.len())];
            match rng.random_range(0..30) {
                0 => graph.remove(&id(&genuine(b))),
                1 => graph.set_links(&id(&genuine(b)), &[id(&genuine(a))]),
                roll => set_link(&mut graph, &(genuine(a), genuine(b)), roll > 5),
            }
            note(graph.evaluate(rng.random_range(1..60)));
            if step % 50 == 0 {
                note(graph.settle());
                prop_assert!(graph.is_settled());
                let fresh = graph.graph_file().evaluate().unwrap();
                prop_assert_eq!(statuses(&graph), statuses(&fresh));
                prop_assert_eq!(graph.verified_count(), fresh.verified().count());
            }
        }
        let reported = reported.into_iter().filter_map(|(node, status)| Some((node, status?)));
        prop_assert_eq!(statuses(&graph), reported.collect::<BTreeMap<_, _>>());
    }

    #[test]
    fn the_promises_hold_when_links_arrive_one_by_one(seed: u64, k in 1..4usize) {
        let world = World::new(seed, k);
        let mut graph = Evaluator::new(id(&genuine(0)), k);
        for (link, budget) in world.links.iter().zip([1, 40, 400].into_iter().cycle()) {
            set_link(&mut graph, link, true);
            graph.evaluate(budget);
        }
        graph.settle();
        prop_assert_eq!(world.verified_forgery(&graph), None);
        prop_assert_eq!(world.missed_node(&graph), None);
    }
}

#[test]
fn a_mistyped_pin_displaces_nothing() {
    let mut graph = drawn(1, "me-a-c me-b-c a-leaf");
    graph.set_pin(&key("c#typo"), false);
    graph.set_pin(&key("leaf#typo"), false);
    assert_eq!(graph.settle(), []);
    assert_eq!(graph.status(&key("c#typo")), None);
    assert_eq!(graph.audit().untried_pins, ["c#typo", "leaf#typo"]);
}

#[test]
fn a_pin_stays_verified_while_its_link_is_down() {
    let mut graph = drawn(1, "me-a");
    graph.set_pin(&key("a"), false);
    graph.remove(&key("a"));
    assert_eq!(graph.settle(), []);
    graph.remove_pin(&key("a"));
    graph.settle();
    assert_eq!((graph.status(&key("a")), graph.verified_count()), (None, 0));
}

#[test]
fn a_proof_falls_with_those_that_it_starts_from() {
    let mut graph = drawn(1, "me-a-c me-b-c a-d-c");
    assert!(graph.is_verified(&key("d")));
    graph.remove_link(&key("b"), &key("c"));
    graph.settle();
    assert_eq!(graph.status(&key("d")), Some(Status::Likely));
}

#[test]
fn a_key_with_another_proof_never_seems_unverified() {
    let mut graph = drawn(1, "me-a-far me-b-far me-c-x-y-far");
    graph.remove_link(&key("a"), &key("far"));
    while !graph.is_settled() {
        let changes = graph.evaluate(1);
        assert!(
            changes
                .iter()
                .all(|change| change.status == Some(Status::Verified))
        );
    }
    assert!(graph.is_verified(&key("far")));
}

#[test]
fn raising_k_needs_more_paths() {
    let mut graph = drawn(1, "me-a-two me-b-two me-c-three a-three b-three");
    graph.set_k(2);
    graph.settle();
    assert_eq!(graph.status(&key("two")), Some(Status::Likely));
    assert_eq!(graph.reputation(&key("three")).unwrap().flow, 3);
}

#[test]
fn an_endless_flood_does_not_keep_a_pass_from_finishing() {
    let mut graph = honest(1, &ring(200, 1)[..199]);
    graph.set_pin(&id(&genuine(199)), true);
    for n in 0..2000 {
        graph.add_link(&id(&genuine(1)), &key(&format!("invented{n}")));
        graph.remove(&key(&format!("invented{}", n - 10)));
        graph.evaluate(50);
    }
    assert_eq!(graph.verified_count(), 199);
    assert!(
        graph.graph.slots() < 1000,
        "removed keys leave room for new ones"
    );
}

#[test]
fn a_hand_over_keeps_every_proof() {
    let mut graph = drawn(1, "me-a-c me-b-c a-d-c");
    graph.rename(&key("c"), &key("c#2"));
    let changes = [("c", None), ("c#2", Some(Status::Verified))];
    let changes = changes.map(|(node, status)| Change {
        node: key(node),
        status,
    });
    assert_eq!(graph.settle(), changes);
    assert!(graph.is_verified(&key("d")));
}

#[test]
fn a_new_key_is_verified_while_we_still_pin_the_old_one() {
    let graph = drawn(1, "me-owner me-a-p-owner#2 me-b-q-owner#2");
    assert!(graph.is_verified(&key("owner#2")));
}

/// The same links and pins after a restart, with nothing handshaken or evaluated.
fn restarted(graph: &Evaluator<TextId>) -> (Evaluator<TextId>, Vec<Proof<TextId>>) {
    let file = graph.graph_file();
    let mut fresh = Evaluator::new(id(&file.me), file.k);
    for (a, b) in &file.links {
        match *a == file.me {
            true => fresh.set_pin(&id(b), false),
            false => fresh.add_link(&id(a), &id(b)),
        }
    }
    let stored = graph
        .verified()
        .map(|node| borsh::to_vec(&graph.proof(node).unwrap()).unwrap());
    (
        fresh,
        stored
            .map(|bytes| borsh::from_slice(&bytes).unwrap())
            .collect(),
    )
}

#[test]
fn stored_proofs_verify_again_without_a_search() {
    let graph = honest(2, &ring(60, 2));
    let (mut fresh, mut proofs) = restarted(&graph);
    proofs.reverse();
    assert_eq!(fresh.restore(proofs), 59);
}

#[test]
fn stored_proofs_that_no_longer_hold_are_dropped() {
    let graph = drawn(1, "me-a-c me-b-c");
    let spoilers: [fn(&mut Evaluator<TextId>); 3] = [
        |graph| graph.remove_link(&key("a"), &key("c")),
        |graph| graph.remove_pin(&key("a")),
        |graph| graph.set_k(2),
    ];
    for spoil in spoilers {
        let (mut fresh, proofs) = restarted(&graph);
        spoil(&mut fresh);
        fresh.restore(proofs);
        assert!(fresh.is_verified(&key("b")) && !fresh.is_verified(&key("c")));
    }
}

#[test]
fn the_checker_refuses_every_kind_of_bad_path() {
    let mut graph = drawn(1, "me-a-x a-y me-b-x#2 b-me#2 b-u#2");
    for end in ["x", "y", "x#2", "me#2", "u#2"] {
        graph.add_link(&key(end), &key("u"));
    }
    let mut accepts = |paths: &[&str]| {
        let paths = paths
            .iter()
            .map(|path| path.split_terminator('-').map(key).collect());
        graph.restore([Proof::new(key("u"), Evidence::Paths(paths.collect()))]) == 1
    };
    assert!(!accepts(&["a-y"]), "too few");
    assert!(!accepts(&["a-y", ""]), "an empty path");
    assert!(!accepts(&["a-y", "a-x"]), "one start twice");
    assert!(!accepts(&["a-x", "b-x#2"]), "one name twice");
    assert!(!accepts(&["a-x", "y"]), "an unverified start");
    assert!(!accepts(&["a-x", "b-y"]), "a missing link");
    assert!(!accepts(&["a-x", "b"]), "a missing last link");
    assert!(!accepts(&["a-y", "b-me#2"]), "our own name");
    assert!(!accepts(&["a-y", "b-u#2"]), "the target's name");
    assert!(accepts(&["a-y", "b-x#2"]));
}

#[test]
fn more_than_k_clashes_do_not_undo_a_proof() {
    let mut graph = drawn(1, "me-a-p-far-q-b-me");
    for (from, to) in [
        ("a", "p#2"),
        ("b", "p#3"),
        ("a", "q#2"),
        ("b", "q#3"),
        ("a", "far#2"),
    ] {
        graph.add_link(&key(from), &key(to));
    }
    graph.settle();
    assert_eq!(graph.verified_count(), 5);
    assert!(graph.audit().too_many_liars);
}
