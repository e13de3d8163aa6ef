//! Disjoint paths between one vertex and a region's anchors, by augmenting paths.
//!
//! The search starts at the target and stops at the nearest free anchor, so it costs little when
//! anchors are close, however large the region is.

use super::graph::{Id, NONE};
use super::proof::Paths;
use super::region::{Marks, Region};

#[derive(Clone)]
pub(super) struct Flow {
    target: Id,
    /// For a vertex on a path, the next one towards the target.
    onward: Vec<Id>,
    /// Whether `onward` is set, in a form that is small enough to stay in the cache.
    on_path: Vec<bool>,
    /// Every vertex that has been on a path to this target.
    touched: Vec<Id>,
    names_on_paths: Marks,
    /// The anchors at which the paths start.
    starts: Vec<Id>,
    /// The vertices that the last search could leave from, in order.
    reached: Vec<Id>,
    is_reached: Marks,
    /// For each of those, the place in `reached` of the one before, and the vertex that was entered.
    steps: Vec<(usize, Id)>,
}

impl Flow {
    pub(super) fn new(region: &Region) -> Self {
        Self {
            target: NONE,
            onward: vec![NONE; region.len()],
            on_path: vec![false; region.len()],
            touched: Vec::new(),
            names_on_paths: Marks::new(region.name_count()),
            starts: Vec::new(),
            reached: Vec::new(),
            is_reached: Marks::new(region.len()),
            steps: Vec::new(),
        }
    }

    /// Looks for `wanted` vertex-disjoint paths through the vertices that `admit` allows, and
    /// returns their number. It adds what it did to `work`.
    ///
    /// Where each name has one key, that is the most there are. Elsewhere it is a lower bound, as
    /// a second key of a name that is in use is passed over.
    pub(super) fn run(
        &mut self,
        region: &Region,
        target: Id,
        wanted: usize,
        admit: impl Fn(Id) -> bool,
        work: &mut u64,
    ) -> usize {
        for v in self.touched.drain(..) {
            self.onward[v as usize] = NONE;
            self.on_path[v as usize] = false;
        }
        self.starts.clear();
        self.target = target;
        while self.starts.len() < wanted {
            self.mark_names(region);
            let Some((last, anchor)) = self.search(region, &admit, work) else {
                break;
            };
            self.augment(last, anchor);
        }
        self.starts.len()
    }

    fn mark_names(&mut self, region: &Region) {
        self.names_on_paths.clear();
        self.names_on_paths.insert(region.name(self.target));
        for &v in &self.touched {
            if self.on_path[v as usize] {
                self.names_on_paths.insert(region.name(v));
            }
        }
    }

    /// Breadth first through the residual graph. Entering a vertex that is on a path leads back
    /// along that path, which lets it be rerouted.
    fn search(
        &mut self,
        region: &Region,
        admit: &impl Fn(Id) -> bool,
        work: &mut u64,
    ) -> Option<(usize, Id)> {
        let has_rivals = region.name_count() < region.len();
        self.reached.clear();
        self.is_reached.clear();
        self.steps.clear();
        self.reach(self.target, (0, NONE));
        let mut at = 0;
        while let Some(&from) = self.reached.get(at) {
            *work += 1 + region.links(from).len() as u64;
            for &entered in region.links(from) {
                if self.on_path[entered as usize] {
                    self.reach(self.onward[entered as usize], (at, entered));
                } else if admit(entered)
                    && !(has_rivals && self.names_on_paths.contains(region.name(entered)))
                {
                    if region.is_anchor(entered) {
                        return Some((at, entered));
                    }
                    self.reach(entered, (at, entered));
                }
            }
            if self.on_path[from as usize] {
                self.reach(self.onward[from as usize], (at, from));
            }
            at += 1;
        }
        None
    }

    fn reach(&mut self, v: Id, step: (usize, Id)) {
        if self.is_reached.insert(v as usize) {
            self.steps.push(step);
            self.reached.push(v);
        }
    }

    fn augment(&mut self, last: usize, anchor: Id) {
        self.starts.push(anchor);
        let (mut at, mut entered) = (last, anchor);
        while entered != NONE {
            let from = self.reached[at];
            self.onward[entered as usize] = if from == entered { NONE } else { from };
            self.on_path[entered as usize] = from != entered;
            self.touched.push(entered);
            (at, entered) = self.steps[at];
        }
    }

    fn path(&self, start: Id) -> impl Iterator<Item = Id> {
        let onward = |&v: &Id| Some(self.onward[v as usize]).filter(|&w| w != self.target);
        std::iter::successors(Some(start), onward)
    }

    /// The paths that were found, less any that meets a name for the second time.
    pub(super) fn paths(&mut self, region: &Region) -> Paths {
        let mut paths: Paths = self
            .starts
            .iter()
            .map(|&v| self.path(v).collect())
            .collect();
        let names = &mut self.names_on_paths;
        names.clear();
        paths.retain(|path| path.iter().all(|&v| names.insert(region.name(v))));
        paths
    }

    /// After a run that fell short: of the smallest sets of vertices that cut the target off, the
    /// one that cuts off the most. It visits the whole region.
    pub(super) fn cut_nearest_anchors(
        &self,
        region: &Region,
        admit: impl Fn(Id) -> bool,
    ) -> Vec<Id> {
        let is_free = |v: Id| !self.on_path[v as usize];
        let mut backward = vec![NONE; region.len()];
        for &v in self.touched.iter().filter(|&&v| !is_free(v)) {
            backward[self.onward[v as usize] as usize] = v;
        }
        // The residual search in reverse: the vertices that lead to a free anchor once entered.
        let mut open = Marks::new(region.len());
        let mut todo = region.anchors().to_vec();
        todo.retain(|&v| admit(v) && is_free(v));
        while let Some(entered) = todo.pop() {
            if !open.insert(entered as usize) {
                continue;
            }
            for &from in region.links(entered).iter().chain([&entered]) {
                if admit(from) && !region.is_anchor(from) {
                    todo.push(if is_free(from) {
                        from
                    } else {
                        backward[from as usize]
                    });
                }
            }
        }
        let first_closed = |&start| self.path(start).find(|&v| !open.contains(v as usize));
        self.starts.iter().filter_map(first_closed).collect()
    }

    /// After a run that fell short: the target, then all else behind the cut nearest to it.
    pub(super) fn behind_cut(&self) -> &[Id] {
        &self.reached
    }
}
