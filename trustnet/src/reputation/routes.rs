//! Routes over certified links, for the relay.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::evaluator::Pin;
use super::flow::Flow;
use super::graph::{Id, ME, NONE};
use super::region::{Numbering, Region, Role};
use super::{Evaluator, Identity, Status};

/// What a relay that is only likely adds to a route's weight. It may not exist.
const LIKELY_RELAY_WEIGHT: u64 = 4;

/// What a search for a route starts from and keeps away from.
pub(crate) struct RouteQuery<'a, V> {
    pub(crate) to: &'a V,
    /// The peers of our working links, each with that link's weight.
    pub(crate) first_hops: Vec<(&'a V, u64)>,
    /// The links whose weight is not 1. `None` bars one. Of several entries the worst counts.
    pub(crate) weights: Vec<(&'a V, &'a V, Option<u64>)>,
    /// Nodes that relay nothing.
    pub(crate) closed: Vec<&'a V>,
    pub(crate) max_hops: usize,
}

impl<V: Identity> Evaluator<V> {
    /// The number of vertices that a search may have to visit.
    pub(crate) fn capacity(&self) -> usize {
        self.graph.slots()
    }

    /// Whether both ends list this link.
    pub(crate) fn is_certified(&self, a: &V, b: &V) -> bool {
        let ids = self.graph.id(a).zip(self.graph.id(b));
        ids.is_some_and(|(a, b)| self.graph.linked(a, b) || self.is_own_link(a, b))
    }

    fn is_own_link(&self, a: Id, b: Id) -> bool {
        a.min(b) == ME && self.node(a.max(b)).pin == Pin::Handshaken
    }

    /// The route of lowest weight through verified and likely keys, from its first hop to its end.
    pub(crate) fn lightest_route(&self, query: &RouteQuery<'_, V>) -> Option<Vec<V>> {
        let to = self.graph.id(query.to)?;
        let mut weights: HashMap<(Id, Id), u64> = HashMap::new();
        for &(a, b, weight) in &query.weights {
            if let Some((a, b)) = self.graph.id(a).zip(self.graph.id(b)) {
                let worst = weights.entry((a.min(b), a.max(b))).or_default();
                *worst = weight.unwrap_or(u64::MAX).max(*worst);
            }
        }
        let mut best = vec![u64::MAX; self.graph.slots()];
        let mut before = vec![NONE; self.graph.slots()];
        for id in query.closed.iter().filter_map(|node| self.graph.id(node)) {
            best[id as usize] = if id == to { u64::MAX } else { 0 };
        }
        let mut heap = BinaryHeap::new();
        let mut offer = |heap: &mut BinaryHeap<_>, id: Id, weight: u64, hops: usize, from: Id| {
            let weight = match self.status_of(id) {
                _ if id == to => weight,
                Some(Status::Verified) => weight,
                Some(Status::Likely) => weight.saturating_add(LIKELY_RELAY_WEIGHT),
                _ => return,
            };
            if weight < best[id as usize] && hops <= query.max_hops {
                (best[id as usize], before[id as usize]) = (weight, from);
                heap.push(Reverse((weight, hops, id)));
            }
        };
        for &(peer, weight) in &query.first_hops {
            if let Some(id) = self.graph.id(peer) {
                offer(&mut heap, id, weight, 1, NONE);
            }
        }
        let mut settled = vec![false; self.graph.slots()];
        loop {
            let Reverse((weight, hops, from)) = heap.pop()?;
            if from == to {
                break;
            }
            if std::mem::replace(&mut settled[from as usize], true) {
                continue;
            }
            for &id in self.graph.links(from) {
                let link = weights.get(&(from.min(id), from.max(id))).unwrap_or(&1);
                offer(&mut heap, id, weight.saturating_add(*link), hops + 1, from);
            }
        }
        let previous = |&id: &Id| Some(before[id as usize]).filter(|&id| id != NONE);
        let mut route: Vec<Id> = std::iter::successors(Some(to), previous).collect();
        route.reverse();
        self.identities(&route)
    }

    /// A way out to `to` and a disjoint way back, both by way of `first_hops`. It lacks only us.
    pub(crate) fn loop_through(&self, to: &V, first_hops: &[&V]) -> Option<Vec<V>> {
        let target = self.graph.id(to)?;
        let peers: Vec<Id> = first_hops.iter().filter_map(|v| self.graph.id(v)).collect();
        let role = |id| match self.status_of(id) {
            _ if id == target => Role::Member,
            _ if peers.contains(&id) => Role::Anchor,
            Some(_) => Role::Member,
            None => Role::Outside,
        };
        let region = Region::around(&self.graph, &mut Numbering::default(), [target], role);
        let mut paths = Vec::from_iter(peers.contains(&target).then(Vec::new));
        let mut flow = Flow::new(&region);
        flow.run(&region, 0, 2 - paths.len(), |_| true, &mut 0);
        paths.extend(region.to_graph(flow.paths(&region)));
        let [out, back] = &paths[..] else {
            return None;
        };
        let hops = out.iter().chain([&target]).chain(back.iter().rev());
        self.identities(&hops.copied().collect::<Vec<_>>())
    }

    fn identities(&self, ids: &[Id]) -> Option<Vec<V>> {
        ids.iter()
            .map(|&id| self.graph.identity(id).cloned())
            .collect()
    }
}
