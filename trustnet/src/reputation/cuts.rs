//! Which nodes lack a given number of disjoint paths, and which names are in the way.

use std::cmp::Reverse;

use super::flow::Flow;
use super::graph::Id;
use super::grow::{Growth, Outcome};
use super::region::{Marks, Region};
use super::view::{OnClash, View};

/// The most cuts of one size that are traced. Each costs a few sweeps over the graph.
const MAX_TRACED: usize = 16;

/// A cut and all that is behind it, in the graph's numbers.
pub(super) struct Weakness {
    pub(super) cut: Vec<Id>,
    /// Nearest first.
    pub(super) behind: Vec<Id>,
}

/// The members of a region that have fewer than some number of paths from its anchors.
pub(super) struct Shortfall {
    /// In the graph's numbers.
    pub(super) nodes: Vec<Id>,
    /// Those that lack just one path, each with the number of nodes known to share its plight.
    near_misses: Vec<(Id, usize)>,
    paths: usize,
}

impl Shortfall {
    pub(super) fn new(region: &Region, paths: usize, limit: u64, work: &mut u64) -> Self {
        let mut region = region.clone();
        let mut view = View::new(&region);
        view.select(&region, &[], OnClash::KeepNearer, work);
        let mut flow = Flow::new(&region);
        let mut growth = Growth::new(&region, &view, paths);
        // Growth does not try a node with too few links.
        let one_link_short = |&v: &Id| view.contains(v) && region.links(v).len() + 1 == paths;
        let mut near_misses: Vec<_> = region
            .members()
            .filter(one_link_short)
            .map(|v| (v, 1))
            .collect();
        while *work < limit
            && let Some(outcome) = growth.step(&mut region, &view, &mut flow, work)
        {
            if matches!(outcome, Outcome::CutOff(found) if found + 1 == paths) {
                near_misses.push((flow.behind_cut()[0], flow.behind_cut().len()));
            }
        }
        near_misses.sort_by_key(|&(_, size)| Reverse(size));
        Self {
            nodes: region.members().map(|v| region.id(v)).collect(),
            near_misses,
            paths,
        }
    }

    /// Cuts with one name too few, each as near to us as it can be, and the largest first.
    pub(super) fn weaknesses(&self, region: &Region) -> Vec<Weakness> {
        let work = &mut 0;
        let (mut whole, mut rest) = (View::new(region), View::new(region));
        whole.select(region, &[], OnClash::KeepNearer, work);
        let admit = |v| whole.contains(v);
        let mut flow = Flow::new(region);
        let mut explained = Marks::new(region.len());
        let mut weaknesses = Vec::new();
        let mut candidates = self.near_misses.iter().map(|&(v, _)| v);
        for _ in 0..MAX_TRACED {
            let Some(target) = candidates.find(|&v| !explained.contains(v as usize)) else {
                break;
            };
            if flow.run(region, target, self.paths, admit, work) + 1 != self.paths {
                continue;
            }
            let cut = flow.cut_nearest_anchors(region, admit);
            let names: Vec<usize> = cut.iter().map(|&v| region.name(v)).collect();
            rest.select(region, &names, OnClash::KeepNearer, work);
            let is_behind = |v: &Id| !rest.contains(*v) && !cut.contains(v);
            let mut behind = Vec::new();
            for v in whole.order().iter().copied().filter(is_behind) {
                explained.insert(v as usize);
                behind.push(region.id(v));
            }
            let cut = cut.into_iter().map(|v| region.id(v)).collect();
            weaknesses.push(Weakness { cut, behind });
        }
        weaknesses.sort_by_key(|weakness| Reverse(weakness.behind.len()));
        weaknesses
    }
}
