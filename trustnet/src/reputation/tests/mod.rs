//! Tests of reputation on graphs in which the truth is known.

mod attacks;
mod changes;
mod oracle;
mod reports;
mod sparse;

use std::collections::BTreeSet;

use petgraph::algo::dinics;
use petgraph::graph::{DiGraph, NodeIndex};
use rand::RngExt;
use rand::rngs::StdRng;

use super::{Evaluator, GraphFile, TextId};

type Edges = Vec<(usize, usize)>;

fn id(text: &str) -> TextId {
    text.parse().unwrap()
}

/// Node `n` with its true key.
fn genuine(n: usize) -> String {
    format!("n{n}#true")
}

fn evaluate(me: &str, k: usize, links: Vec<(String, String)>) -> Evaluator<TextId> {
    let me = me.to_owned();
    GraphFile { me, k, links }.evaluate().unwrap()
}

/// An honest graph as node 0 sees it.
fn honest(k: usize, edges: &[(usize, usize)]) -> Evaluator<TextId> {
    let links = edges.iter().map(|&(a, b)| (genuine(a), genuine(b)));
    evaluate(&genuine(0), k, links.collect())
}

/// Reads chains such as `me-a-b a-b#2`, in which we are `me` and a bare name has the key `1`.
fn drawn(k: usize, chains: &str) -> Evaluator<TextId> {
    let mut links = Vec::new();
    for chain in chains.split_whitespace() {
        let hops: Vec<String> = chain.split('-').map(|hop| key(hop).to_string()).collect();
        links.extend(hops.windows(2).map(|hop| (hop[0].clone(), hop[1].clone())));
    }
    evaluate("me#1", k, links)
}

fn key(text: &str) -> TextId {
    match text.contains('#') {
        true => id(text),
        false => id(&format!("{text}#1")),
    }
}

fn random_edges(rng: &mut StdRng, nodes: usize, count: usize) -> Edges {
    let mut edges = BTreeSet::new();
    for _ in 0..count {
        let (a, b) = (rng.random_range(0..nodes), rng.random_range(0..nodes));
        if a != b {
            edges.insert((a.min(b), a.max(b)));
        }
    }
    edges.into_iter().collect()
}

/// Each node is linked to the next `reach` nodes.
fn ring(nodes: usize, reach: usize) -> Edges {
    let ahead = |a| (1..=reach).map(move |step| (a, (a + step) % nodes));
    (0..nodes).flat_map(ahead).collect()
}

fn is_pin(edges: &[(usize, usize)], node: usize) -> bool {
    edges.contains(&(0, node)) || edges.contains(&(node, 0))
}

/// The number of vertex-disjoint paths from node 0, by petgraph.
fn connectivity(nodes: usize, edges: &[(usize, usize)], target: usize) -> usize {
    let (inlet, outlet) = (|v| NodeIndex::new(2 * v), |v| NodeIndex::new(2 * v + 1));
    let mut network = DiGraph::<(), u32>::new();
    for v in 0..nodes {
        network.add_node(());
        network.add_node(());
        network.add_edge(inlet(v), outlet(v), 1);
    }
    for &(a, b) in edges {
        network.add_edge(outlet(a), inlet(b), 1);
        network.add_edge(outlet(b), inlet(a), 1);
    }
    dinics(&network, outlet(0), inlet(target)).0 as usize
}
