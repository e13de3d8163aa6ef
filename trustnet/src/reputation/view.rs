//! Views: parts of a region with one key per name, in which plain flow is sound.
//!
//! If two keys of one name can be reached, a liar is on the path to one of them. Ignoring each name
//! on those paths in turn, `k` deep, ends in at least one view that holds every honest node.

use std::collections::{HashSet, VecDeque};

use super::graph::{Id, NONE};
use super::region::{Marks, Region};

/// The most sets of ignored names in one search: three liars with 40 names to choose from each time.
const MAX_BRANCHES: usize = 1 << 16;

/// What [`View::select`] does on meeting a second key of a name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnClash {
    /// Keep the nearer key and go on.
    KeepNearer,
    /// Give up, unless the first key is an anchor: no honest path holds its rival.
    Stop,
    /// Give up in either case.
    StopAtAny,
}

#[derive(Clone)]
pub(super) struct View {
    /// The vertices in the view, nearest to the anchors first.
    order: Vec<Id>,
    included: Marks,
    parents: Vec<Id>,
    ignored: Marks,
    named: Marks,
    /// For each name in `named`, its key in this view.
    keys: Vec<Id>,
}

impl View {
    pub(super) fn new(region: &Region) -> Self {
        Self {
            order: Vec::new(),
            included: Marks::new(region.len()),
            parents: vec![NONE; region.len()],
            ignored: Marks::new(region.name_count()),
            named: Marks::new(region.name_count()),
            keys: vec![NONE; region.name_count()],
        }
    }

    /// Becomes what the anchors reach without the `ignored` names. If two keys clash, returns the
    /// names on the paths to the first such pair.
    pub(super) fn select(
        &mut self,
        region: &Region,
        ignored: &[usize],
        on_clash: OnClash,
        work: &mut u64,
    ) -> Option<Vec<usize>> {
        self.order.clear();
        self.included.clear();
        self.named.clear();
        self.ignored.clear();
        for &name in ignored {
            self.ignored.insert(name);
        }
        let mut clash = None;
        let (mut from, mut links) = (NONE, region.anchors());
        for next in 0.. {
            *work += 1 + links.len() as u64;
            for &v in links {
                let Some(rival) = self.include(region, v, from) else {
                    continue;
                };
                if clash.is_none() && (on_clash == OnClash::StopAtAny || !region.is_anchor(rival)) {
                    clash = Some(self.names_towards(region, [v, from, rival]));
                    if on_clash != OnClash::KeepNearer {
                        return clash;
                    }
                }
            }
            let Some(&v) = self.order.get(next) else {
                break;
            };
            (from, links) = (v, region.links(v));
        }
        clash
    }

    /// Returns the key that keeps `v` out, if there is one.
    fn include(&mut self, region: &Region, v: Id, parent: Id) -> Option<Id> {
        let name = region.name(v);
        if self.contains(v) || self.ignored.contains(name) {
            return None;
        }
        if !self.named.insert(name) {
            return Some(self.keys[name]);
        }
        self.keys[name] = v;
        self.included.insert(v as usize);
        self.parents[v as usize] = parent;
        self.order.push(v);
        None
    }

    fn names_towards(&self, region: &Region, ends: [Id; 3]) -> Vec<usize> {
        let mut names = Vec::new();
        for mut v in ends {
            while v != NONE {
                names.push(region.name(v));
                v = self.parent(v);
            }
        }
        names.sort_unstable();
        names.dedup();
        names
    }

    pub(super) fn contains(&self, v: Id) -> bool {
        self.included.contains(v as usize)
    }

    /// The vertex before `v` on a shortest path from the anchors, or `NONE`.
    pub(super) fn parent(&self, v: Id) -> Id {
        if self.contains(v) {
            self.parents[v as usize]
        } else {
            NONE
        }
    }

    pub(super) fn order(&self) -> &[Id] {
        &self.order
    }
}

/// The sets of names that are still to be ignored, smallest first.
#[derive(Clone)]
pub(super) struct Branches {
    depth: usize,
    waiting: VecDeque<Vec<usize>>,
    seen: HashSet<Vec<usize>>,
    /// The sets that left no clash. Ignoring more than one of these shows nothing new.
    clean: Vec<Vec<usize>>,
    truncated: bool,
}

impl Branches {
    /// Starts with the empty set, and never ignores more than `depth` names.
    pub(super) fn new(depth: usize) -> Self {
        Self {
            depth,
            waiting: VecDeque::from([Vec::new()]),
            seen: HashSet::new(),
            clean: Vec::new(),
            truncated: false,
        }
    }

    pub(super) fn next(&mut self, work: &mut u64) -> Option<Vec<usize>> {
        loop {
            let set = self.waiting.pop_front()?;
            *work += self.clean.len() as u64;
            let within = |clean: &Vec<usize>| clean.iter().all(|name| set.contains(name));
            if !self.clean.iter().any(within) {
                return Some(set);
            }
        }
    }

    /// Takes the result of [`View::select`] for a set that [`Self::next`] gave out.
    pub(super) fn record(&mut self, set: Vec<usize>, clash: Option<Vec<usize>>, work: &mut u64) {
        /// Copying and hashing a set, in visits to a link.
        const COST: u64 = 32;
        let Some(names) = clash else {
            self.clean.push(set);
            return;
        };
        if set.len() >= self.depth {
            return;
        }
        for name in names {
            if self.seen.len() >= MAX_BRANCHES {
                self.truncated = true;
                return;
            }
            *work += COST;
            let mut larger = set.clone();
            larger.insert(set.partition_point(|&other| other < name), name);
            if self.seen.insert(larger.clone()) {
                self.waiting.push_back(larger);
            }
        }
    }

    pub(super) fn clean(&self) -> &[Vec<usize>] {
        &self.clean
    }

    /// Whether every branch has been given out.
    pub(super) fn is_complete(&self) -> bool {
        self.waiting.is_empty() && !self.truncated
    }
}
