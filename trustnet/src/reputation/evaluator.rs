//! The keyed graph as one node sees it: what can be changed, and what can be asked.

use std::collections::{HashMap, HashSet};

use super::graph::{Graph, Id, ME};
use super::pass::Schedule;
use super::proof::{Checked, Evidence, Paths, Proof};
use super::{Change, Identity, MAX_K, Reputation, Status};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Pin {
    #[default]
    None,
    /// In our config, but perhaps mistyped, so it counts for nothing yet.
    Configured,
    Handshaken,
}

/// Why a vertex may be the start of other proofs.
#[derive(Clone)]
pub(super) enum Basis {
    Ourselves,
    Pin,
    Paths(Checked),
}

#[derive(Clone, Default)]
pub(super) struct Node {
    pub(super) pin: Pin,
    pub(super) basis: Option<Basis>,
    /// What callers see. A key that lost its proof keeps this until another has been looked for.
    pub(super) published: Option<Reputation>,
    /// Whether it is, or once was, part of a proof. Only then does losing a link matter.
    pub(super) in_proof: bool,
    pub(super) is_dirty: bool,
    /// The last pass whose search covered it.
    pub(super) searched: u64,
}

/// The keyed graph of one node, and the reputation of every key in it.
///
/// Changes are cheap and take effect in [`evaluate`](Self::evaluate), whose work depends on the
/// keys that are not yet verified, not on the whole graph. It has no clock and does no I/O.
#[derive(Clone)]
pub struct Evaluator<V: Identity> {
    pub(super) k: usize,
    pub(super) graph: Graph<V>,
    pub(super) nodes: Vec<Node>,
    /// The penalties above zero, by name.
    pub(super) penalties: HashMap<Id, u32>,
    pub(super) schedule: Schedule,
    pub(super) changes: Vec<Change<V>>,
    verified_count: usize,
}

impl<V: Identity> Evaluator<V> {
    /// A graph that holds only `me`, and tolerates `k` liars (at most [`MAX_K`]).
    ///
    /// An observer passes any identity that no member uses.
    pub fn new(me: V, k: usize) -> Self {
        let ourselves = Node {
            basis: Some(Basis::Ourselves),
            published: Some(Reputation {
                status: Status::Verified,
                flow: 0,
                penalty: 0,
            }),
            ..Node::default()
        };
        Self {
            k: k.min(MAX_K),
            graph: Graph::new(&me),
            nodes: vec![ourselves],
            penalties: HashMap::new(),
            schedule: Schedule::new(),
            changes: Vec::new(),
            verified_count: 0,
        }
    }

    /// The number of liars that is tolerated.
    pub fn k(&self) -> usize {
        self.k
    }

    /// Changes the number of liars that is tolerated (at most [`MAX_K`]).
    pub fn set_k(&mut self, k: usize) {
        if self.k != k.min(MAX_K) {
            self.k = k.min(MAX_K);
            self.doubt_proofs();
        }
    }

    /// Adds one of our own links. It counts from its first handshake until it is removed.
    pub fn set_pin(&mut self, peer: &V, handshaken: bool) {
        let id = self.intern(peer);
        self.pin(id, handshaken);
    }

    pub(super) fn pin(&mut self, id: Id, handshaken: bool) {
        if self.graph.name(id) == self.graph.name(ME) || self.node(id).pin == Pin::Handshaken {
            return;
        }
        self.node_mut(id).pin = Pin::Configured;
        if handshaken {
            self.node_mut(id).pin = Pin::Handshaken;
            self.admit(id, Basis::Pin);
            self.touch(id);
        }
    }

    /// Removes one of our own links.
    pub fn remove_pin(&mut self, peer: &V) {
        let Some(id) = self.graph.id(peer) else {
            return;
        };
        if std::mem::take(&mut self.node_mut(id).pin) == Pin::Handshaken {
            self.doubt_proofs();
        }
        if self.graph.links(id).is_empty() {
            self.remove(peer);
        }
    }

    /// Adds a link that both ends list. One that ends at us is ignored: only pins start paths.
    pub fn add_link(&mut self, a: &V, b: &V) {
        let (a, b) = (self.intern(a), self.intern(b));
        self.link(a, b);
    }

    /// Removes a link that is no longer certified.
    pub fn remove_link(&mut self, a: &V, b: &V) {
        if let (Some(a), Some(b)) = (self.graph.id(a), self.graph.id(b)) {
            self.unlink(a, b);
        }
    }

    /// Replaces all the certified links of `node`.
    pub fn set_links(&mut self, node: &V, certified: &[V]) {
        let id = self.intern(node);
        let peers: Vec<Id> = certified.iter().map(|peer| self.intern(peer)).collect();
        let mut kept = peers.clone();
        kept.sort_unstable();
        for peer in self.graph.links(id).to_vec() {
            if kept.binary_search(&peer).is_err() {
                self.unlink(id, peer);
            }
        }
        for peer in peers {
            self.link(id, peer);
        }
    }

    /// Forgets a key and its links. If we pin it, it stays a pin.
    pub fn remove(&mut self, node: &V) {
        let Some(id) = self.graph.id(node).filter(|&id| id != ME) else {
            return;
        };
        while let Some(&peer) = self.graph.links(id).last() {
            self.unlink(id, peer);
        }
        if self.node(id).pin == Pin::None {
            self.publish(id, None);
            self.graph.retire(id);
            self.touch(id);
        }
    }

    /// A planned hand-over: `new` takes the place of `old`, with its links, pin and proofs.
    ///
    /// Nothing happens unless both have the same name.
    pub fn rename(&mut self, old: &V, new: &V) {
        let Some(id) = self.graph.id(old) else {
            return;
        };
        if old == new || old.name() != new.name() || self.graph.id(new) == Some(ME) {
            return;
        }
        let mut pin = Pin::None;
        if let Some(other) = self.graph.id(new) {
            for peer in self.graph.links(other).to_vec() {
                self.link(id, peer);
            }
            pin = self.node(other).pin;
            self.remove_pin(new);
            self.remove(new);
        }
        let reputation = self.node(id).published;
        self.publish(id, None);
        self.graph.rekey(id, new);
        self.publish(id, reputation);
        if pin != Pin::None {
            self.set_pin(new, pin == Pin::Handshaken);
        }
        self.touch(id);
    }

    /// The status of a key, or `None` if no path reaches it.
    pub fn status(&self, node: &V) -> Option<Status> {
        self.status_of(self.graph.id(node)?)
    }

    /// Whether a key is verified. Our own is.
    pub fn is_verified(&self, node: &V) -> bool {
        self.status(node) == Some(Status::Verified)
    }

    /// The number of verified keys, ours apart.
    pub fn verified_count(&self) -> usize {
        self.verified_count
    }

    /// The verified keys, ours apart.
    pub fn verified(&self) -> impl Iterator<Item = &V> {
        let others = self.graph.iter().skip(1);
        others.filter_map(|(id, node)| self.shows_verified(id).then_some(node))
    }

    /// The status of a key with its flow and penalty, or `None` if no path reaches it.
    pub fn reputation(&self, node: &V) -> Option<Reputation> {
        self.reputation_of(self.graph.id(node)?)
    }

    /// Every key that a path reaches, ours first.
    pub fn reputations(&self) -> impl Iterator<Item = (&V, Reputation)> {
        let all = self.graph.iter();
        all.filter_map(|(id, node)| Some((node, self.reputation_of(id)?)))
    }

    /// The other ends of a key's certified links, without us. For us, the handshaken pins.
    pub fn neighbours(&self, node: &V) -> impl Iterator<Item = &V> {
        let id = self.graph.id(node);
        let links = id.map_or(&[][..], |id| self.graph.links(id));
        let pins = (id == Some(ME)).then(|| self.pins()).into_iter().flatten();
        let ids = links.iter().copied().chain(pins);
        ids.filter_map(|id| self.graph.identity(id))
    }

    /// The proof of a verified key, to be stored.
    pub fn proof(&self, node: &V) -> Option<Proof<V>> {
        let evidence = match self.node(self.graph.id(node)?).basis.as_ref()? {
            Basis::Ourselves => return None,
            Basis::Pin => Evidence::Handshake,
            Basis::Paths(checked) => {
                let identity = |&id: &Id| self.graph.identity(id).cloned();
                let paths = checked.paths().iter();
                let paths = paths.map(|path| path.iter().map(identity).collect());
                Evidence::Paths(paths.collect::<Option<_>>()?)
            }
        };
        Some(Proof::new(node.clone(), evidence))
    }

    /// Takes back stored proofs, in any order, once links and pins are loaded. Returns how many
    /// keys they verified; a proof that no longer holds is dropped.
    pub fn restore(&mut self, proofs: impl IntoIterator<Item = Proof<V>>) -> usize {
        let before = self.verified_count;
        let mut ready: Vec<(Id, Paths)> = Vec::new();
        for proof in proofs {
            let Some(id) = self.graph.id(proof.node()) else {
                continue;
            };
            match &proof.evidence {
                Evidence::Handshake if self.node(id).pin == Pin::None => {}
                Evidence::Handshake => self.set_pin(proof.node(), true),
                Evidence::Paths(paths) => {
                    let number = |path: &Vec<V>| path.iter().map(|v| self.graph.id(v)).collect();
                    let paths: Option<Paths> = paths.iter().map(number).collect();
                    ready.extend(paths.map(|paths| (id, paths)));
                }
            }
        }
        let mut waiting: HashMap<Id, Vec<(Id, Paths)>> = HashMap::new();
        while let Some((id, paths)) = ready.pop() {
            let mut starts = paths.iter().filter_map(|path| path.first().copied());
            if let Some(start) = starts.find(|&start| !self.is_proven(start)) {
                waiting.entry(start).or_default().push((id, paths));
            } else if self.prove(id, paths) {
                self.touch(id);
                ready.extend(waiting.remove(&id).into_iter().flatten());
            }
        }
        self.verified_count - before
    }

    pub(super) fn intern(&mut self, identity: &V) -> Id {
        if let Some(id) = self.graph.id(identity) {
            return id;
        }
        let id = self.graph.insert(identity);
        self.nodes.resize_with(self.graph.slots(), Node::default);
        *self.node_mut(id) = Node::default();
        self.schedule.add_unproven(id);
        id
    }

    pub(super) fn link(&mut self, a: Id, b: Id) {
        if self.graph.link(a, b) {
            self.touch_link(a, b);
        }
    }

    fn unlink(&mut self, a: Id, b: Id) {
        if self.graph.unlink(a, b) {
            if self.node(a).in_proof && self.node(b).in_proof {
                self.doubt_proofs();
            }
            self.touch_link(a, b);
        }
    }

    /// A link between two proven keys changes no one's reputation.
    fn touch_link(&mut self, a: Id, b: Id) {
        for id in [a, b] {
            if !self.is_proven(id) {
                self.touch(id);
            }
        }
    }

    pub(super) fn node(&self, id: Id) -> &Node {
        &self.nodes[id as usize]
    }

    pub(super) fn node_mut(&mut self, id: Id) -> &mut Node {
        &mut self.nodes[id as usize]
    }

    pub(super) fn is_proven(&self, id: Id) -> bool {
        self.node(id).basis.is_some()
    }

    pub(super) fn status_of(&self, id: Id) -> Option<Status> {
        self.node(id).published.map(|reputation| reputation.status)
    }

    pub(super) fn shows_verified(&self, id: Id) -> bool {
        self.status_of(id) == Some(Status::Verified)
    }

    pub(super) fn penalty_of(&self, id: Id) -> u32 {
        let penalty = self.penalties.get(&self.graph.name(id));
        penalty.copied().unwrap_or(0)
    }

    pub(super) fn reputation_of(&self, id: Id) -> Option<Reputation> {
        let mut reputation = self.node(id).published?;
        if reputation.status == Status::Verified {
            reputation.penalty = self.penalty_of(id);
        }
        Some(reputation)
    }

    /// The pins that have passed a handshake.
    pub(super) fn pins(&self) -> impl Iterator<Item = Id> {
        let ids = self.graph.iter().map(|(id, _)| id);
        ids.filter(|&id| self.node(id).pin == Pin::Handshaken)
    }

    /// `id`, and every vertex that its proof rests on, however indirectly.
    pub(super) fn foundations(&self, id: Id) -> HashSet<Id> {
        let mut found = HashSet::from([id]);
        let mut opened = HashSet::from([id]);
        let mut todo = vec![id];
        while let Some(id) = todo.pop() {
            if let Some(Basis::Paths(checked)) = &self.node(id).basis {
                found.extend(checked.paths().iter().flatten());
                let starts = checked.paths().iter().map(|path| path[0]);
                todo.extend(starts.filter(|&start| opened.insert(start)));
            }
        }
        found
    }

    /// Makes a reputation visible, and reports it if the status is new.
    pub(super) fn publish(&mut self, id: Id, reputation: Option<Reputation>) {
        let before = self.status_of(id);
        self.node_mut(id).published = reputation;
        if id != ME {
            self.verified_count += usize::from(self.shows_verified(id));
            self.verified_count -= usize::from(before == Some(Status::Verified));
        }
        if before != self.status_of(id) {
            self.report(id);
        }
    }

    pub(super) fn report(&mut self, id: Id) {
        let status = self.status_of(id);
        let node = self.graph.identity(id).cloned();
        self.changes
            .extend(node.map(|node| Change { node, status }));
    }
}
