//! Proofs, and the one check that every verified key has passed.
//!
//! The searches only propose paths. Nothing that they get wrong can verify a key, because
//! [`Checked`] can be made only here.

use borsh::{BorshDeserialize, BorshSerialize};

use super::Identity;
use super::graph::{Graph, Id, ME};

/// Why a key is verified, in a form that can be stored. It is checked again when it is restored.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proof<V> {
    node: V,
    pub(super) evidence: Evidence<V>,
}

/// The tag is the stored format's version: add variants, never change one.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) enum Evidence<V> {
    /// The key is pinned, and has passed a handshake.
    Handshake,
    /// Each path starts at a verified key and ends at a neighbour of the proven one.
    Paths(Vec<Vec<V>>),
}

impl<V> Proof<V> {
    pub(super) fn new(node: V, evidence: Evidence<V>) -> Self {
        Self { node, evidence }
    }

    /// The key that is proven.
    pub fn node(&self) -> &V {
        &self.node
    }
}

/// Each path starts at a verified vertex and ends at a neighbour of its target.
pub(super) type Paths = Vec<Vec<Id>>;

/// Paths that have passed [`check`].
#[derive(Clone)]
pub(super) struct Checked(Paths);

impl Checked {
    pub(super) fn paths(&self) -> &Paths {
        &self.0
    }

    pub(super) fn into_paths(self) -> Paths {
        self.0
    }
}

/// Accepts more than `k` paths of certified links from verified keys that share no name.
///
/// An honest node certifies no forged key, and no verified key is forged, so each path to a forged
/// key holds a liar's name. `k` liars cannot be on `k+1` paths that share none.
pub(super) fn check<V: Identity>(
    graph: &Graph<V>,
    k: usize,
    is_verified: impl Fn(Id) -> bool,
    target: Id,
    paths: Paths,
) -> Option<Checked> {
    let leads_to_target = |path: &Vec<Id>| {
        path.first().is_some_and(|&start| is_verified(start))
            && path.windows(2).all(|hop| graph.linked(hop[0], hop[1]))
            && path.last().is_some_and(|&end| graph.linked(end, target))
    };
    let everyone = paths.iter().flatten().chain([&target, &ME]);
    let mut names: Vec<Id> = everyone.map(|&id| graph.name(id)).collect();
    names.sort_unstable();
    let disjoint = names.windows(2).all(|pair| pair[0] != pair[1]);
    (paths.len() > k && disjoint && paths.iter().all(leads_to_target)).then_some(Checked(paths))
}
