//! A compact copy of part of the graph, for a search to work on while the graph goes on changing.

use super::Identity;
use super::graph::{Graph, Id, NONE};

/// What a vertex of the graph is to a region.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// Trusted already: paths may start here.
    Anchor,
    /// To be judged.
    Member,
    /// Left out.
    Outside,
}

/// Members and the anchors beside them, numbered from 0, as are their names.
#[derive(Clone, Default)]
pub(super) struct Region {
    ids: Vec<Id>,
    names: Vec<Id>,
    name_count: usize,
    starts: Vec<usize>,
    links: Vec<Id>,
    is_anchor: Vec<bool>,
    anchors: Vec<Id>,
}

/// Maps the graph's numbers to a region's. It is kept so that a small region costs little to copy.
#[derive(Clone, Default)]
pub(super) struct Numbering {
    vertices: Vec<Id>,
    names: Vec<Id>,
}

impl Region {
    /// The seeds, in order, and all that can be reached from them through members.
    pub(super) fn around<V: Identity>(
        graph: &Graph<V>,
        numbering: &mut Numbering,
        seeds: impl IntoIterator<Item = Id>,
        role: impl Fn(Id) -> Role,
    ) -> Self {
        numbering.vertices.resize(graph.slots(), NONE);
        numbering.names.resize(graph.name_slots(), NONE);
        let mut region = Self::default();
        let mut number = |region: &mut Self, id: Id| {
            if numbering.vertices[id as usize] == NONE {
                let role = role(id);
                if role == Role::Outside {
                    return None;
                }
                let name = &mut numbering.names[graph.name(id) as usize];
                numbering.vertices[id as usize] = region.push(id, name, role);
            }
            Some(numbering.vertices[id as usize])
        };
        for seed in seeds {
            number(&mut region, seed);
        }

        // An anchor may be a hub, so its links are found from the members' side only.
        let mut arcs = Vec::new();
        let mut v = 0;
        while (v as usize) < region.len() {
            if !region.is_anchor(v) {
                for &id in graph.links(region.id(v)) {
                    let Some(w) = number(&mut region, id) else {
                        continue;
                    };
                    arcs.push((v, w));
                    if region.is_anchor(w) {
                        arcs.push((w, v));
                    }
                }
            }
            v += 1;
        }
        region.index(&arcs);

        for &id in &region.ids {
            numbering.vertices[id as usize] = NONE;
            numbering.names[graph.name(id) as usize] = NONE;
        }
        region
    }

    fn push(&mut self, id: Id, name: &mut Id, role: Role) -> Id {
        let v = self.ids.len() as Id;
        if *name == NONE {
            *name = self.name_count as Id;
            self.name_count += 1;
        }
        self.ids.push(id);
        self.names.push(*name);
        self.is_anchor.push(false);
        if role == Role::Anchor {
            self.make_anchor(v);
        }
        v
    }

    fn index(&mut self, arcs: &[(Id, Id)]) {
        self.starts = vec![0; self.len() + 1];
        for &(from, _) in arcs {
            self.starts[from as usize] += 1;
        }
        for v in 0..self.len() {
            self.starts[v + 1] += self.starts[v];
        }
        self.links = vec![NONE; arcs.len()];
        for &(from, to) in arcs.iter().rev() {
            self.starts[from as usize] -= 1;
            self.links[self.starts[from as usize]] = to;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.ids.len()
    }

    /// The work of visiting every vertex and link once: the unit of all budgets.
    pub(super) fn size(&self) -> u64 {
        (self.ids.len() + self.links.len()) as u64
    }

    pub(super) fn name_count(&self) -> usize {
        self.name_count
    }

    /// The vertex's number in the graph.
    pub(super) fn id(&self, v: Id) -> Id {
        self.ids[v as usize]
    }

    /// Rewrites paths in the graph's numbers.
    pub(super) fn to_graph(&self, mut paths: Vec<Vec<Id>>) -> Vec<Vec<Id>> {
        for v in paths.iter_mut().flatten() {
            *v = self.id(*v);
        }
        paths
    }

    pub(super) fn name(&self, v: Id) -> usize {
        self.names[v as usize] as usize
    }

    pub(super) fn links(&self, v: Id) -> &[Id] {
        &self.links[self.starts[v as usize]..self.starts[v as usize + 1]]
    }

    pub(super) fn is_anchor(&self, v: Id) -> bool {
        self.is_anchor[v as usize]
    }

    pub(super) fn anchors(&self) -> &[Id] {
        &self.anchors
    }

    pub(super) fn members(&self) -> impl Iterator<Item = Id> {
        (0..self.len() as Id).filter(|&v| !self.is_anchor(v))
    }

    pub(super) fn make_anchor(&mut self, v: Id) {
        self.is_anchor[v as usize] = true;
        self.anchors.push(v);
    }
}

/// A set of small numbers that is emptied in time proportional to what it holds.
#[derive(Clone)]
pub(super) struct Marks {
    bits: Vec<u64>,
    used_words: Vec<usize>,
}

impl Marks {
    pub(super) fn new(len: usize) -> Self {
        Self {
            bits: vec![0; len.div_ceil(64)],
            used_words: Vec::new(),
        }
    }

    pub(super) fn clear(&mut self) {
        for word in self.used_words.drain(..) {
            self.bits[word] = 0;
        }
    }

    pub(super) fn contains(&self, at: usize) -> bool {
        self.bits[at / 64] >> (at % 64) & 1 == 1
    }

    /// Returns whether it is new.
    pub(super) fn insert(&mut self, at: usize) -> bool {
        let before = self.bits[at / 64];
        if before == 0 {
            self.used_words.push(at / 64);
        }
        self.bits[at / 64] |= 1 << (at % 64);
        self.bits[at / 64] != before
    }
}
