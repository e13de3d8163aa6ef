//! Growing outwards: finds every vertex of a view that enough disjoint paths reach.
//!
//! Each success becomes an anchor, which keeps later paths short. Each failure rules out all that
//! lies behind the same cut. Neither changes another vertex's answer, so one sweep is enough.

use std::collections::VecDeque;

use super::flow::Flow;
use super::graph::{Id, NONE};
use super::proof::Paths;
use super::region::Region;
use super::view::View;

/// The middle of a longer path is tried next. Halving a ring costs `n log n`; walking it, `n²`.
const LONG_PATH: usize = 12;

pub(super) enum Outcome {
    /// The vertex has its paths, and is now an anchor.
    Reached(Id, Paths),
    /// It has only this many. The flow knows what else is cut off with it.
    CutOff(usize),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Waiting,
    Postponed,
    Done,
}

#[derive(Clone)]
pub(super) struct Growth {
    wanted: usize,
    progress: Vec<Progress>,
    midpoints: VecDeque<Id>,
    nearest: VecDeque<Id>,
    postponed: VecDeque<Id>,
    /// The anchor that each vertex hangs from.
    sponsors: Vec<Id>,
    /// For each anchor, the work lost on failures among its vertices. Those of a wasteful one go
    /// last, so that a maze behind a liar cannot use up the budget before honest keys get a turn.
    waste: Vec<u64>,
}

impl Growth {
    pub(super) fn new(region: &Region, view: &View, wanted: usize) -> Self {
        let mut growth = Self {
            wanted,
            progress: vec![Progress::Done; region.len()],
            midpoints: VecDeque::new(),
            nearest: VecDeque::new(),
            postponed: VecDeque::new(),
            sponsors: vec![NONE; region.len()],
            waste: vec![0; region.len()],
        };
        for &v in view.order() {
            growth.sponsors[v as usize] = match view.parent(v) {
                NONE => v,
                parent => growth.sponsors[parent as usize],
            };
            if !region.is_anchor(v) && region.links(v).len() >= wanted {
                growth.progress[v as usize] = Progress::Waiting;
                growth.nearest.push_back(v);
            }
        }
        growth
    }

    /// Decides one more vertex, or returns `None` if none is left.
    pub(super) fn step(
        &mut self,
        region: &mut Region,
        view: &View,
        flow: &mut Flow,
        work: &mut u64,
    ) -> Option<Outcome> {
        let target = self.next_target(region.size())?;
        self.progress[target as usize] = Progress::Done;
        let before = *work;
        let found = flow.run(region, target, self.wanted, |v| view.contains(v), work);
        if found < self.wanted {
            self.waste[self.sponsors[target as usize] as usize] += *work - before;
            for &v in flow.behind_cut() {
                self.progress[v as usize] = Progress::Done;
            }
            return Some(Outcome::CutOff(found));
        }

        let paths = flow.paths(region);
        region.make_anchor(target);
        for &v in region.links(target) {
            self.sponsors[v as usize] = target;
            if self.progress[v as usize] == Progress::Postponed {
                self.progress[v as usize] = Progress::Waiting;
                self.nearest.push_back(v);
            }
        }
        for path in paths.iter().filter(|path| path.len() > LONG_PATH) {
            let mut second_half = path[path.len() / 2..].iter().copied();
            let undecided = second_half.find(|&v| self.progress[v as usize] != Progress::Done);
            self.midpoints.extend(undecided);
        }
        Some(Outcome::Reached(target, paths))
    }

    fn next_target(&mut self, tolerated_waste: u64) -> Option<Id> {
        while let Some(v) = self
            .midpoints
            .pop_front()
            .or_else(|| self.nearest.pop_front())
        {
            if self.progress[v as usize] != Progress::Waiting {
                continue;
            }
            if self.waste[self.sponsors[v as usize] as usize] <= tolerated_waste {
                return Some(v);
            }
            self.progress[v as usize] = Progress::Postponed;
            self.postponed.push_back(v);
        }
        let mut postponed = std::iter::from_fn(|| self.postponed.pop_front());
        postponed.find(|&v| self.progress[v as usize] != Progress::Done)
    }
}
