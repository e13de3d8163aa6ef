//! Who links to whom, and which pairs of nodes the promises cover.

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::{ScenarioError, require};
use crate::identity::NodeName;
use crate::limits::MAX_LINKS;

/// Every node holds every announcement, so memory grows with the square of this.
const MAX_NODES: usize = 4000;

/// Named nodes and the links between them.
#[derive(Clone, Debug)]
pub struct Topology {
    pub(super) names: Vec<NodeName>,
    pub(super) links: Vec<BTreeSet<usize>>,
}

impl Topology {
    fn unlinked(nodes: usize) -> Result<Self, ScenarioError> {
        require(
            (2..=MAX_NODES).contains(&nodes),
            format!("a topology has 2 to {MAX_NODES} nodes"),
        )?;
        let name = |node| format!("ns.n{node}.example.").parse().ok();
        Ok(Self {
            names: (0..nodes).filter_map(name).collect(),
            links: vec![BTreeSet::new(); nodes],
        })
    }

    fn link(&mut self, a: usize, b: usize) {
        if a != b && self.links[a].len().max(self.links[b].len()) < MAX_LINKS {
            self.links[a].insert(b);
            self.links[b].insert(a);
        }
    }

    fn check_degree(&self, degree: usize) -> Result<(), ScenarioError> {
        let most = MAX_LINKS.min(self.nodes() - 1);
        require(
            (1..=most).contains(&degree),
            format!("the degree must be from 1 to {most}"),
        )
    }

    /// Each node links to `degree` others at random. A few may get one or two more.
    pub fn random(nodes: usize, degree: usize, seed: u64) -> Result<Self, ScenarioError> {
        let mut topology = Self::unlinked(nodes)?;
        topology.check_degree(degree)?;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        for round in 1..=degree {
            let mut order: Vec<usize> = (0..nodes).collect();
            order.shuffle(&mut random);
            for &node in &order {
                let links = &topology.links;
                let free = order
                    .iter()
                    .filter(|&&peer| peer != node && !links[node].contains(&peer));
                if links[node].len() < round
                    && let Some(&peer) = free.min_by_key(|&&peer| links[peer].len())
                {
                    topology.link(node, peer);
                }
            }
        }
        Ok(topology)
    }

    /// A circle, on which each node links to the `degree / 2` nearest on either side.
    pub fn ring(nodes: usize, degree: usize) -> Result<Self, ScenarioError> {
        let mut topology = Self::unlinked(nodes)?;
        topology.check_degree(degree)?;
        for node in 0..nodes {
            (1..=degree.div_ceil(2)).for_each(|step| topology.link(node, (node + step) % nodes));
        }
        Ok(topology)
    }

    /// Each node links to one earlier node at random.
    pub fn tree(nodes: usize, seed: u64) -> Result<Self, ScenarioError> {
        let mut topology = Self::unlinked(nodes)?;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        (1..nodes).for_each(|node| topology.link(node, random.random_range(0..node)));
        Ok(topology)
    }

    /// Each node links to `degree / 2` earlier ones, preferring those with many links.
    pub fn power_law(nodes: usize, degree: usize, seed: u64) -> Result<Self, ScenarioError> {
        let mut topology = Self::unlinked(nodes)?;
        topology.check_degree(degree)?;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut ends = vec![0];
        for node in 1..nodes {
            let mut peers = BTreeSet::new();
            while peers.len() < degree.div_ceil(2).min(node) {
                peers.insert(ends[random.random_range(0..ends.len())]);
            }
            for peer in peers {
                topology.link(node, peer);
                ends.extend([node, peer]);
            }
        }
        Ok(topology)
    }

    /// The given links. Nodes are numbered in the order of their names.
    pub fn from_links(links: &[(NodeName, NodeName)]) -> Result<Self, ScenarioError> {
        let names: BTreeSet<_> = links.iter().flat_map(|(a, b)| [a, b]).collect();
        let mut topology = Self::unlinked(names.len())?;
        topology.names = names.iter().map(|&name| name.clone()).collect();
        let positions: BTreeMap<_, _> = names.into_iter().zip(0..).collect();
        for (a, b) in links {
            topology.link(positions[a], positions[b]);
            let is_linked = topology.links[positions[a]].contains(&positions[b]);
            require(
                is_linked,
                format!("the link from {a} to {b} is a loop, or one more than {MAX_LINKS}"),
            )?;
        }
        Ok(topology)
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.names.len()
    }

    /// The position of a node.
    pub fn position(&self, name: &NodeName) -> Option<usize> {
        self.names.iter().position(|known| known == name)
    }

    /// Up to `count` different positions, at random.
    pub fn pick(&self, count: usize, seed: u64) -> Vec<usize> {
        let mut all: Vec<usize> = (0..self.nodes()).collect();
        all.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(!seed));
        all.truncate(count);
        all
    }

    /// For each honest node, the honest nodes that it pins or has `paths` disjoint honest paths
    /// to. This is a plain max-flow on the true overlay, and shares no code with the reputation.
    pub(super) fn entitled(&self, is_liar: &[bool], paths: usize) -> Vec<Vec<bool>> {
        let nodes = self.nodes();
        let honest = |node: usize| {
            self.links[node]
                .iter()
                .copied()
                .filter(|&peer| !is_liar[peer])
                .collect()
        };
        let links: Vec<Vec<usize>> = (0..nodes).map(honest).collect();
        let from = |source: usize| {
            let mut reached = vec![false; nodes];
            if !is_liar[source] {
                links[source].iter().for_each(|&pin| reached[pin] = true);
                for target in breadth_first(&links, source) {
                    // No fewer than `paths` nodes can cut off a node with that many such neighbours.
                    let known = links[target].iter().filter(|&&peer| reached[peer]).count();
                    reached[target] = reached[target]
                        || known >= paths
                        || has_paths(&links, &reached, source, target, paths);
                }
            }
            reached
        };
        (0..nodes).map(from).collect()
    }
}

/// The nodes that `source` reaches, nearest first.
fn breadth_first(links: &[Vec<usize>], source: usize) -> Vec<usize> {
    let (mut order, mut seen, mut next) = (vec![source], vec![false; links.len()], 0);
    seen[source] = true;
    while let Some(&node) = order.get(next) {
        order.extend(
            links[node]
                .iter()
                .filter(|&&peer| !std::mem::replace(&mut seen[peer], true)),
        );
        next += 1;
    }
    order.split_off(1)
}

/// Whether `paths` disjoint paths lead from `target` to different nodes that are `reached`.
/// Node `n` is split into an entrance `2n` and an exit `2n + 1`, so that one path can cross it.
fn has_paths(
    links: &[Vec<usize>],
    reached: &[bool],
    source: usize,
    target: usize,
    paths: usize,
) -> bool {
    let mut used = BTreeSet::<(usize, usize)>::new();
    let mut ends = BTreeSet::new();
    (0..paths).all(|_| {
        let start = 2 * target + 1;
        let (mut order, mut next) = (vec![start], 0);
        let mut came_from = BTreeMap::from([(start, start)]);
        while let Some(&at) = order.get(next) {
            next += 1;
            if at % 2 == 1 && reached[at / 2] && ends.insert(at) {
                let mut to = at;
                while to != start {
                    let from = came_from[&to];
                    if !used.remove(&(to, from)) {
                        used.insert((from, to));
                    }
                    to = from;
                }
                return true;
            }
            let others = links[at / 2]
                .iter()
                .filter(|&&peer| peer != source)
                .map(|&peer| 2 * peer + 1 - at % 2);
            for to in others.chain([at ^ 1]) {
                let is_forward = (to == at ^ 1) == (at % 2 == 0);
                let is_open = if is_forward {
                    !used.contains(&(at, to))
                } else {
                    used.contains(&(to, at))
                };
                if is_open && !came_from.contains_key(&to) {
                    came_from.insert(to, at);
                    order.push(to);
                }
            }
        }
        false
    })
}
