//! The keyed graph, with vertices and names numbered so that the searches can use arrays.

use std::collections::HashMap;

use smallvec::SmallVec;

use super::Identity;

/// The number of a vertex or of a name.
pub(super) type Id = u32;

/// No vertex, no name.
pub(super) const NONE: Id = Id::MAX;

/// We are the first vertex. Our own edges are our pins, and are not kept as links.
pub(super) const ME: Id = 0;

#[derive(Clone)]
struct Vertex<V> {
    /// `None` once removed.
    identity: Option<V>,
    name: Id,
    /// Inline for the usual degrees, which spares a large graph a cache miss at each step.
    links: SmallVec<[Id; 6]>,
}

#[derive(Clone)]
pub(super) struct Graph<V: Identity> {
    vertices: Vec<Vertex<V>>,
    ids: HashMap<V, Id>,
    /// Each name's number, and how many keys it has.
    names: HashMap<V::Name, (Id, u32)>,
    /// Removed, but not yet free: a search that is under way may still mention their numbers.
    retired: Vec<Id>,
    retired_names: Vec<Id>,
    free: Vec<Id>,
    free_names: Vec<Id>,
    name_slots: usize,
}

impl<V: Identity> Graph<V> {
    pub(super) fn new(me: &V) -> Self {
        let mut graph = Self {
            vertices: Vec::new(),
            ids: HashMap::new(),
            names: HashMap::new(),
            retired: Vec::new(),
            retired_names: Vec::new(),
            free: Vec::new(),
            free_names: Vec::new(),
            name_slots: 0,
        };
        graph.insert(me);
        graph
    }

    /// One more than the highest vertex number.
    pub(super) fn slots(&self) -> usize {
        self.vertices.len()
    }

    /// One more than the highest name number.
    pub(super) fn name_slots(&self) -> usize {
        self.name_slots
    }

    /// Whether any name has more than one key.
    pub(super) fn has_rivals(&self) -> bool {
        self.names.len() < self.ids.len()
    }

    pub(super) fn id(&self, identity: &V) -> Option<Id> {
        self.ids.get(identity).copied()
    }

    pub(super) fn identity(&self, id: Id) -> Option<&V> {
        self.vertices[id as usize].identity.as_ref()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Id, &V)> {
        let numbered = (0..).zip(&self.vertices);
        numbered.filter_map(|(id, vertex)| Some((id, vertex.identity.as_ref()?)))
    }

    pub(super) fn text(&self, id: Id) -> String {
        self.identity(id).map(V::to_string).unwrap_or_default()
    }

    pub(super) fn name_text(&self, id: Id) -> String {
        let name = self.identity(id).map(|v| v.name().to_string());
        name.unwrap_or_default()
    }

    pub(super) fn name(&self, id: Id) -> Id {
        self.vertices[id as usize].name
    }

    pub(super) fn links(&self, id: Id) -> &[Id] {
        &self.vertices[id as usize].links
    }

    pub(super) fn linked(&self, a: Id, b: Id) -> bool {
        let (of_a, of_b) = (self.links(a), self.links(b));
        if of_a.len() <= of_b.len() {
            of_a.contains(&b)
        } else {
            of_b.contains(&a)
        }
    }

    /// Adds a vertex that is not in the graph.
    pub(super) fn insert(&mut self, identity: &V) -> Id {
        let (name, keys) = self
            .names
            .entry(identity.name().clone())
            .or_insert_with(|| {
                let name = self.free_names.pop().unwrap_or(self.name_slots as Id);
                self.name_slots = self.name_slots.max(name as usize + 1);
                (name, 0)
            });
        *keys += 1;
        let vertex = Vertex {
            identity: Some(identity.clone()),
            name: *name,
            links: SmallVec::new(),
        };
        let id = self.free.pop().unwrap_or(self.vertices.len() as Id);
        match self.vertices.get_mut(id as usize) {
            Some(slot) => *slot = vertex,
            None => self.vertices.push(vertex),
        }
        self.ids.insert(identity.clone(), id);
        id
    }

    /// Removes a vertex that has no links.
    pub(super) fn retire(&mut self, id: Id) {
        let Some(identity) = self.vertices[id as usize].identity.take() else {
            return;
        };
        self.ids.remove(&identity);
        self.retired.push(id);
        if let Some((name, keys)) = self.names.get_mut(identity.name()) {
            *keys -= 1;
            if *keys == 0 {
                self.retired_names.push(*name);
                self.names.remove(identity.name());
            }
        }
    }

    /// Lets the numbers of removed vertices be used again.
    pub(super) fn recycle(&mut self) {
        self.free.append(&mut self.retired);
        self.free_names.append(&mut self.retired_names);
    }

    /// Gives a vertex another key for the same name. That key must not be in the graph.
    pub(super) fn rekey(&mut self, id: Id, new: &V) {
        if let Some(old) = self.vertices[id as usize].identity.replace(new.clone()) {
            self.ids.remove(&old);
        }
        self.ids.insert(new.clone(), id);
    }

    /// Returns whether the link is new.
    pub(super) fn link(&mut self, a: Id, b: Id) -> bool {
        if a == b || a == ME || b == ME || self.linked(a, b) {
            return false;
        }
        self.vertices[a as usize].links.push(b);
        self.vertices[b as usize].links.push(a);
        true
    }

    /// Returns whether there was such a link.
    pub(super) fn unlink(&mut self, a: Id, b: Id) -> bool {
        let mut forget = |from: Id, to: Id| {
            let links = &mut self.vertices[from as usize].links;
            let at = links.iter().rposition(|&link| link == to);
            at.map(|at| links.swap_remove(at)).is_some()
        };
        forget(a, b) && forget(b, a)
    }
}
