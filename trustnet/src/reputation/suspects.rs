//! Who may be lying: the smallest sets of names without which no two keys clash.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::graph::{Id, ME};
use super::region::{Numbering, Region};
use super::view::{Branches, OnClash, View};
use super::{Evaluator, Identity};

/// The work of looking for suspects: sweeps over the graph, and a floor for small ones.
const WORK_FACTOR: u64 = 32;
const WORK_FLOOR: u64 = 1 << 23;

/// More names than this help no operator.
const MAX_SUSPECTS: usize = 64;

/// A name that may be a liar's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Suspect {
    /// The name, whichever of its keys is meant.
    pub name: String,
    /// The number of disputed names whose tails it is in.
    pub penalty: u32,
    /// Whether it must be lying if at most `k` nodes are.
    pub certain: bool,
}

impl<V: Identity> Evaluator<V> {
    /// The names in the smallest sets that would explain every clash of keys, worst first. If no
    /// `k` names would, then those with the highest penalties.
    pub fn suspects(&self) -> Vec<Suspect> {
        self.investigate().0
    }

    /// The suspects, and whether it is sure that more than `k` names are behind the clashes.
    pub(super) fn investigate(&self) -> (Vec<Suspect>, bool) {
        if !self.graph.has_rivals() {
            return (Vec::new(), false);
        }
        let everyone = self.graph.iter().map(|(id, _)| id);
        let role = |id| self.role(id);
        let region = Region::around(&self.graph, &mut Numbering::default(), everyone, role);
        let mut view = View::new(&region);
        let mut branches = Branches::new(self.k.max(1));
        let mut work = 0;
        while work < WORK_FLOOR + WORK_FACTOR * region.size()
            && let Some(ignored) = branches.next(&mut work)
        {
            let mut clash = view.select(&region, &ignored, OnClash::StopAtAny, &mut work);
            if let Some(names) = &mut clash {
                // We are the first seed, and know that we are honest.
                names.retain(|&name| name != region.name(ME));
            }
            branches.record(ignored, clash, &mut work);
        }

        let sets = branches.clean();
        let smallest = sets.iter().take_while(|set| set.len() == sets[0].len());
        let mut named = vec![sets.is_empty(); region.name_count()];
        for &name in smallest.flatten() {
            named[name] = true;
        }
        let mut suspects = Vec::new();
        for v in 0..region.len() as Id {
            let (name, penalty) = (region.name(v), self.penalty_of(region.id(v)));
            if std::mem::take(&mut named[name]) && v != ME && (penalty > 0 || !sets.is_empty()) {
                let in_all = !sets.is_empty() && sets.iter().all(|set| set.contains(&name));
                suspects.push(Suspect {
                    name: self.graph.name_text(region.id(v)),
                    penalty,
                    certain: in_all && branches.is_complete(),
                });
            }
        }
        let order = |s: &Suspect| (!s.certain, Reverse(s.penalty), s.name.clone());
        suspects.sort_by_cached_key(order);
        suspects.truncate(MAX_SUSPECTS);
        (suspects, sets.is_empty() && branches.is_complete())
    }
}
