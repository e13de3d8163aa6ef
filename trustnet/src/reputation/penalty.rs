//! Tails, penalties, and the ranking of keys that are not verified (dissertation 5.2.2, 6.2.3).

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::flow::Flow;
use super::graph::Id;
use super::proof::Paths;
use super::region::{Marks, Region};
use super::{Reputation, Status};

/// A tail keeps the names nearest to us, which are those with the highest penalties. No path that
/// the overlay carries is longer, and a chain of invented nodes must not cost its length squared.
const MAX_TAIL: usize = 64;

/// The work for counting unverified keys' paths: this much for each vertex and link, and a floor.
const FLOW_WORK_FACTOR: u64 = 16;
const FLOW_WORK_FLOOR: u64 = 1 << 18;

/// For each member that a path reaches, the *names* that all its paths cross, nearest to us first.
///
/// These are dominators, but over names: a liar with several keys is still on every path. Each
/// name is given by one vertex that bears it.
pub(super) struct Tails(Vec<Option<Vec<Id>>>);

impl Tails {
    pub(super) fn new(region: &Region) -> Self {
        let mut tails: Vec<Option<Vec<Id>>> = vec![None; region.len()];
        let mut queue: VecDeque<Id> = region.anchors().iter().copied().collect();
        let mut queued = vec![false; region.len()];
        let mut crossed = Marks::new(region.name_count());
        let mut through = Vec::new();
        while let Some(from) = queue.pop_front() {
            queued[from as usize] = false;
            through.clear();
            crossed.clear();
            let names = tails[from as usize].iter().flatten().chain([&from]);
            through.extend(names.filter(|&&v| crossed.insert(region.name(v))));
            for &v in region.links(from).iter().filter(|&&v| !region.is_anchor(v)) {
                let changed = match &mut tails[v as usize] {
                    Some(tail) => {
                        let before = tail.len();
                        tail.retain(|&w| crossed.contains(region.name(w)));
                        tail.len() < before
                    }
                    unseen => {
                        let others = through
                            .iter()
                            .filter(|&&w| region.name(w) != region.name(v));
                        *unseen = Some(others.copied().take(MAX_TAIL).collect());
                        true
                    }
                };
                if changed && !std::mem::replace(&mut queued[v as usize], true) {
                    queue.push_back(v);
                }
            }
        }
        Self(tails)
    }

    /// `None` for an anchor, and for a member that no path reaches.
    pub(super) fn of(&self, v: Id) -> Option<&[Id]> {
        self.0[v as usize].as_deref()
    }
}

/// The verdicts on a region that holds every unverified key, and the verified keys of their names.
pub(super) struct Ranking {
    /// By vertex; `None` for anchors and for members that no path reaches.
    pub(super) reputations: Vec<Option<Reputation>>,
    /// By name.
    pub(super) penalties: Vec<u32>,
    /// By name, how many surplus keys would go if it were ignored. A lone liar has them all.
    surplus: Vec<u32>,
    /// Members that turned out to have `k+1` paths, in the graph's numbers. The search leaves out
    /// the rivals of verified keys, so this is how an owner's new key gets past its old one.
    pub(super) proofs: Vec<(Id, Paths)>,
    pub(super) work: u64,
}

impl Ranking {
    pub(super) fn new(region: &Region, k: usize) -> Self {
        let tails = Tails::new(region);
        let mut taken = Marks::new(region.name_count());
        for &anchor in region.anchors() {
            taken.insert(region.name(anchor));
        }
        let mut reached: Vec<Id> = region
            .members()
            .filter(|&v| tails.of(v).is_some())
            .collect();
        reached.sort_by_key(|&v| region.name(v));
        let same_name = |&a: &Id, &b: &Id| region.name(a) == region.name(b);
        let mut names: Vec<&[Id]> = reached.chunk_by(same_name).collect();
        let is_taken = |keys: &[Id]| taken.contains(region.name(keys[0]));

        let mut ranking = Self {
            reputations: vec![None; region.len()],
            penalties: vec![0; region.name_count()],
            surplus: vec![0; region.name_count()],
            proofs: Vec::new(),
            work: region.size(),
        };
        for keys in &names {
            ranking.blame(region, &tails, keys, is_taken(keys));
        }

        // Flow decides only among rivals, so they get the budget first.
        names.sort_by_key(|keys| (keys.len() == 1, !is_taken(keys), keys.len()));
        let mut flow = Flow::new(region);
        for keys in names {
            let flows = keys
                .iter()
                .map(|&v| ranking.count(region, &tails, &mut flow, v, k));
            // Counting only some of the rivals would favour whichever came first.
            let flows = flows.collect::<Option<Vec<u32>>>();
            let flows = flows.unwrap_or_else(|| vec![1; keys.len()]);
            ranking.rank(region, &tails, keys, &flows, is_taken(keys));
        }
        ranking
    }

    /// Charges the dispute over one name, if there is one, to the names on its keys' tails.
    fn blame(&mut self, region: &Region, tails: &Tails, keys: &[Id], taken: bool) {
        let surplus = keys.len() - usize::from(!taken);
        if surplus == 0 {
            return;
        }
        // The name itself counts too, or a liar could frame others with its own keys at no cost.
        let on_tails = keys.iter().filter_map(|&key| tails.of(key)).flatten();
        let mut names: Vec<usize> = on_tails.chain(keys).map(|&v| region.name(v)).collect();
        names.sort_unstable();
        for run in names.chunk_by(usize::eq) {
            self.penalties[run[0]] += 1;
            self.surplus[run[0]] += run.len().min(surplus) as u32;
        }
    }

    /// The flow to `v`, or `None` if the budget is spent.
    fn count(
        &mut self,
        region: &Region,
        tails: &Tails,
        flow: &mut Flow,
        v: Id,
        k: usize,
    ) -> Option<u32> {
        if tails.of(v).is_some_and(|tail| !tail.is_empty()) {
            return Some(1);
        }
        if self.work > FLOW_WORK_FLOOR + FLOW_WORK_FACTOR * region.size() {
            return None;
        }
        let wanted = region.links(v).len().min(k + 1);
        flow.run(region, v, wanted, |_| true, &mut self.work);
        let paths = flow.paths(region);
        let count = paths.len();
        if count > k {
            self.proofs.push((region.id(v), region.to_graph(paths)));
        }
        Some(count.min(k).max(1) as u32)
    }

    /// Among the keys of one name, higher flow wins, then the lowest worst penalty on the tail.
    ///
    /// A tie goes to the key with the least surplus on the part of its tail that rivals do not share.
    /// The dissertation gets that effect by having the node at the fork pass on only its choice.
    fn rank(&mut self, region: &Region, tails: &Tails, keys: &[Id], flows: &[u32], taken: bool) {
        let names = |key| {
            tails
                .of(key)
                .unwrap_or_default()
                .iter()
                .map(|&v| region.name(v))
        };
        let mut shared: Vec<usize> = names(keys[0]).collect();
        for &key in &keys[1..] {
            shared.retain(|&name| names(key).any(|other| other == name));
        }
        let score = |(&key, &flow): (&Id, &u32)| {
            let worst = names(key).map(|name| self.penalties[name]).max();
            let own = names(key).filter(|name| !shared.contains(name));
            // This very dispute accounts for so much, which must not favour an empty tail.
            let floor = keys.len() as u32 - 1;
            let surplus = own.map(|name| self.surplus[name]).fold(floor, u32::max);
            (flow, Reverse(worst.unwrap_or(0)), Reverse(surplus))
        };
        let scores: Vec<_> = keys.iter().zip(flows).map(score).collect();
        let best = scores.iter().max();
        let winners = scores.iter().filter(|&score| Some(score) == best).count();
        for (&key, score) in keys.iter().zip(&scores) {
            let status = if taken || Some(score) != best {
                Status::Rejected
            } else if winners > 1 {
                Status::Contested
            } else {
                Status::Likely
            };
            let &(flow, Reverse(penalty), _) = score;
            self.reputations[key as usize] = Some(Reputation {
                status,
                flow,
                penalty,
            });
        }
    }
}
