//! The search for proofs in one region, view by view, in steps that can be spread over time.

use super::flow::Flow;
use super::graph::Id;
use super::grow::{Growth, Outcome};
use super::proof::Paths;
use super::region::{Marks, Region};
use super::view::{Branches, OnClash, View};

pub(super) enum Step {
    /// Paths for the checker, in the graph's numbers.
    Found(Id, Paths),
    Working,
    Finished,
}

#[derive(Clone)]
pub(super) struct Search {
    region: Region,
    wanted: usize,
    view: View,
    flow: Flow,
    branches: Branches,
    /// Whether the view without any disputed name is still to be tried.
    try_undisputed: bool,
    /// The sweep of the present view, and the value of `work` at which it must stop.
    growth: Option<(Growth, u64)>,
    work: u64,
    limit: u64,
    cut_short: bool,
}

impl Search {
    pub(super) fn new(region: Region, k: usize, limit: u64) -> Self {
        Self {
            wanted: k + 1,
            view: View::new(&region),
            flow: Flow::new(&region),
            branches: Branches::new(k),
            try_undisputed: false,
            growth: None,
            work: 0,
            limit,
            cut_short: false,
            region,
        }
    }

    pub(super) fn work(&self) -> u64 {
        self.work
    }

    /// Whether a finished search tried everything, so that it cannot have missed an honest key.
    pub(super) fn was_complete(&self) -> bool {
        !self.cut_short && self.branches.is_complete()
    }

    pub(super) fn step(&mut self) -> Step {
        let Some((growth, stop_at)) = &mut self.growth else {
            return self.next_view();
        };
        if self.work >= *stop_at {
            self.cut_short = true;
            self.growth = None;
            return Step::Working;
        }
        match growth.step(&mut self.region, &self.view, &mut self.flow, &mut self.work) {
            Some(Outcome::Reached(v, paths)) => {
                return Step::Found(self.region.id(v), self.region.to_graph(paths));
            }
            Some(Outcome::CutOff(_)) => {}
            None => self.growth = None,
        }
        Step::Working
    }

    /// The first two views are guesses that also work when more than `k` names clash: the nearer
    /// key of each name, and no disputed name at all. The branches then make sure.
    fn next_view(&mut self) -> Step {
        if self.work >= self.limit {
            return Step::Finished;
        }
        if std::mem::take(&mut self.try_undisputed) {
            let ignored = disputed_names(&self.region);
            self.select(&ignored, OnClash::KeepNearer);
            self.start_growth();
            return Step::Working;
        }
        let Some(ignored) = self.branches.next(&mut self.work) else {
            return Step::Finished;
        };
        let is_first = ignored.is_empty();
        let on_clash = if is_first {
            OnClash::KeepNearer
        } else {
            OnClash::Stop
        };
        let clash = self.select(&ignored, on_clash);
        self.try_undisputed = is_first && clash.is_some();
        let is_view = is_first || clash.is_none();
        self.branches.record(ignored, clash, &mut self.work);
        if is_view {
            self.start_growth();
        }
        Step::Working
    }

    fn select(&mut self, ignored: &[usize], on_clash: OnClash) -> Option<Vec<usize>> {
        self.view
            .select(&self.region, ignored, on_clash, &mut self.work)
    }

    /// A view leaves half of the budget to those after it.
    fn start_growth(&mut self) {
        self.work += self.region.len() as u64;
        let left = self.limit.saturating_sub(self.work);
        let is_last = self.branches.is_complete() && !self.try_undisputed;
        let share = if is_last { left } else { left / 2 };
        let growth = Growth::new(&self.region, &self.view, self.wanted);
        self.growth = Some((growth, self.work + share));
    }
}

/// The names that several members claim.
fn disputed_names(region: &Region) -> Vec<usize> {
    let mut seen = Marks::new(region.name_count());
    let names = region.members().map(|v| region.name(v));
    names.filter(|&name| !seen.insert(name)).collect()
}
