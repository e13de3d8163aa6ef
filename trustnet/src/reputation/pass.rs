//! Bringing reputations up to date.
//!
//! A pass drops the proofs that no longer hold, searches the regions of unproven keys in which
//! something changed, and ranks what is left. Changes that arrive meanwhile wait for the next
//! pass, so a flood of them cannot keep one from finishing.

use std::mem::take;

use super::evaluator::{Basis, Evaluator, Pin};
use super::graph::{Id, ME, NONE};
use super::penalty::Ranking;
use super::proof::{self, Paths};
use super::region::{Numbering, Region, Role};
use super::search::{Search, Step};
use super::{Change, Identity, Reputation, Status};

/// The work that a region may cost, for each of its vertices and links. A ring, the dearest honest
/// shape, needs about half of this at 200,000 nodes.
const WORK_FACTOR: u64 = 256;

/// Further work that all regions share after each change. It pays for the many views of small
/// regions, and for passes that only follow up the proofs of an earlier one.
const WORK_RESERVE: u64 = 1 << 25;

#[derive(Clone, Default)]
pub(super) struct Schedule {
    /// Proven vertices, each after those that its proof starts from.
    proven: Vec<Id>,
    /// For each name, its most recently proven key, or `NONE`.
    proven_keys: Vec<Id>,
    /// Every unproven vertex, and some that were proven or removed since the last ranking.
    unproven: Vec<Id>,
    dirty: Vec<Id>,
    proofs_in_doubt: bool,
    changed: bool,
    reserve: u64,
    passes: u64,
    pass: Option<Pass>,
    incomplete: bool,
    numbering: Numbering,
}

#[derive(Clone)]
struct Pass {
    seeds: Vec<Id>,
    /// The search under way, and the work that it may do before it draws on the reserve.
    search: Option<(Search, u64)>,
    is_follow_up: bool,
}

impl Schedule {
    pub(super) fn new() -> Self {
        Self {
            // Our own name is the first, and is taken.
            proven_keys: vec![ME],
            ..Self::default()
        }
    }

    pub(super) fn add_unproven(&mut self, id: Id) {
        self.unproven.push(id);
    }

    fn proven_key(&self, name: Id) -> Option<Id> {
        let key = self.proven_keys.get(name as usize).copied();
        key.filter(|&key| key != NONE)
    }
}

impl<V: Identity> Evaluator<V> {
    /// Whether [`evaluate`](Self::evaluate) has nothing to do or to report.
    pub fn is_settled(&self) -> bool {
        !self.has_work() && self.changes.is_empty()
    }

    /// Whether a search has run out of budget while some key is still unverified. Such a key may
    /// have `k+1` paths after all. No key is ever verified wrongly for lack of budget.
    pub fn is_incomplete(&self) -> bool {
        self.schedule.incomplete
    }

    /// Works until about `budget` links have been visited, and returns the changes so far. Call it
    /// again until [`is_settled`](Self::is_settled).
    ///
    /// The last step of a call may overshoot by a few sweeps over the unverified keys.
    pub fn evaluate(&mut self, budget: u64) -> Vec<Change<V>> {
        let mut work = 0;
        while self.has_work() && work < budget.max(1) {
            self.schedule.pass = match self.schedule.pass.take() {
                Some(pass) => self.advance(pass, budget, &mut work),
                None => Some(self.begin_pass(&mut work)),
            };
            work += 1;
        }
        take(&mut self.changes)
    }

    /// Evaluates until settled. The work is bounded by a multiple of the graph's size.
    pub fn settle(&mut self) -> Vec<Change<V>> {
        self.evaluate(u64::MAX)
    }

    fn has_work(&self) -> bool {
        let schedule = &self.schedule;
        let follows_up = !schedule.dirty.is_empty() && schedule.reserve > 0;
        schedule.changed || schedule.pass.is_some() || follows_up
    }

    /// Notes a change from outside at this vertex.
    pub(super) fn touch(&mut self, id: Id) {
        self.schedule.changed = true;
        self.mark_dirty(id);
    }

    pub(super) fn doubt_proofs(&mut self) {
        self.schedule.changed = true;
        self.schedule.proofs_in_doubt = true;
    }

    fn mark_dirty(&mut self, id: Id) {
        if !self.is_proven(id) && !std::mem::replace(&mut self.node_mut(id).is_dirty, true) {
            self.schedule.dirty.push(id);
        }
    }

    /// Verifies an unproven vertex if the checker accepts the paths.
    pub(super) fn prove(&mut self, id: Id, paths: Paths) -> bool {
        let basis = self.check(id, paths).filter(|_| !self.is_proven(id));
        basis.map(|basis| self.admit(id, basis)).is_some()
    }

    fn check(&self, id: Id, paths: Paths) -> Option<Basis> {
        let is_verified = |start| self.is_proven(start);
        proof::check(&self.graph, self.k, is_verified, id, paths).map(Basis::Paths)
    }

    pub(super) fn admit(&mut self, id: Id, basis: Basis) {
        let flow = match &basis {
            Basis::Paths(checked) => checked.paths().len() as u32,
            _ => 1,
        };
        self.record(id, basis);
        if self.shows_verified(id) {
            self.report(id);
        }
        let reputation = Reputation {
            status: Status::Verified,
            flow,
            penalty: 0,
        };
        self.publish(id, Some(reputation));
        for at in 0..self.graph.links(id).len() {
            self.mark_dirty(self.graph.links(id)[at]);
        }
    }

    fn record(&mut self, id: Id, basis: Basis) {
        if let Basis::Paths(checked) = &basis {
            for &used in checked.paths().iter().flatten().chain([&id]) {
                self.node_mut(used).in_proof = true;
            }
        }
        if self.node_mut(id).basis.replace(basis).is_none() {
            self.schedule.proven.push(id);
        }
        let keys = &mut self.schedule.proven_keys;
        keys.resize(self.graph.name_slots(), NONE);
        keys[self.graph.name(id) as usize] = id;
    }

    fn begin_pass(&mut self, work: &mut u64) -> Pass {
        let is_follow_up = !take(&mut self.schedule.changed);
        if !is_follow_up {
            self.schedule.reserve = WORK_RESERVE;
        }
        if take(&mut self.schedule.proofs_in_doubt) {
            self.recheck_proofs(work);
        }
        self.schedule.passes += 1;

        let mut seeds = Vec::new();
        while !self.schedule.dirty.is_empty() {
            for id in take(&mut self.schedule.dirty) {
                self.node_mut(id).is_dirty = false;
                *work += 1 + self.graph.links(id).len() as u64;
                if !self.is_proven(id) && !self.prove_by_neighbours(id) {
                    seeds.push(id);
                }
            }
        }
        // From here on, nothing that is kept mentions a vertex that has been removed.
        self.tidy_unproven();
        seeds.retain(|&id| self.graph.identity(id).is_some());
        self.graph.recycle();
        Pass {
            seeds,
            search: None,
            is_follow_up,
        }
    }

    /// Checks every proof again, in order, so that one falls with those that it starts from.
    fn recheck_proofs(&mut self, work: &mut u64) {
        let proven = take(&mut self.schedule.proven);
        let bases: Vec<_> = proven
            .iter()
            .map(|&id| self.node_mut(id).basis.take())
            .collect();
        self.schedule.proven_keys.truncate(1);
        for (id, basis) in proven.into_iter().zip(bases) {
            let basis = match basis {
                Some(Basis::Paths(checked)) => {
                    *work += checked.paths().iter().flatten().count() as u64;
                    self.check(id, checked.into_paths())
                }
                _ => (self.node(id).pin == Pin::Handshaken).then_some(Basis::Pin),
            };
            match basis {
                Some(basis) => self.record(id, basis),
                None => self.schedule.unproven.push(id),
            }
        }
        for id in self.schedule.unproven.clone() {
            self.mark_dirty(id);
        }
    }

    /// The commonest proof needs no search: `k+1` verified neighbours.
    fn prove_by_neighbours(&mut self, id: Id) -> bool {
        let mut paths = Paths::new();
        for &peer in self
            .graph
            .links(id)
            .iter()
            .filter(|&&peer| self.is_proven(peer))
        {
            let mut used = paths.iter().map(|path| path[0]).chain([id]);
            if used.all(|other| self.graph.name(other) != self.graph.name(peer)) {
                paths.push(vec![peer]);
            }
            if paths.len() > self.k {
                break;
            }
        }
        paths.len() > self.k && self.prove(id, paths)
    }

    fn tidy_unproven(&mut self) {
        let mut unproven = take(&mut self.schedule.unproven);
        unproven.retain(|&id| !self.is_proven(id) && self.graph.identity(id).is_some());
        unproven.sort_unstable();
        unproven.dedup();
        self.schedule.unproven = unproven;
    }

    /// Returns the pass unless it is over.
    fn advance(&mut self, mut pass: Pass, budget: u64, work: &mut u64) -> Option<Pass> {
        if let Some((search, allowance)) = &mut pass.search {
            if self.run_search(search, budget, work) {
                self.schedule.incomplete |= !pass.is_follow_up && !search.was_complete();
                self.draw_on_reserve(search.work().saturating_sub(*allowance));
                pass.search = None;
            }
        } else if let Some(seed) = pass.seeds.pop() {
            let region = self.unsearched_region(seed, work);
            pass.search = region.map(|region| {
                let factor = if pass.is_follow_up { 0 } else { WORK_FACTOR };
                let allowance = factor * region.size();
                let limit = allowance + self.schedule.reserve;
                (Search::new(region, self.k, limit), allowance)
            });
        } else {
            let cost = self.rank_unproven();
            *work += cost;
            if pass.is_follow_up {
                self.draw_on_reserve(cost.max(1));
            }
            return None;
        }
        Some(pass)
    }

    fn draw_on_reserve(&mut self, work: u64) {
        self.schedule.reserve = self.schedule.reserve.saturating_sub(work);
    }

    /// Returns whether the search has finished.
    fn run_search(&mut self, search: &mut Search, budget: u64, work: &mut u64) -> bool {
        loop {
            let before = search.work();
            let step = search.step();
            *work += search.work() - before;
            match step {
                Step::Finished => return true,
                Step::Working => {}
                Step::Found(id, paths) => {
                    // The graph may have changed since the region was copied.
                    if !self.prove(id, paths) {
                        self.mark_dirty(id);
                    }
                }
            }
            if *work >= budget {
                return false;
            }
        }
    }

    /// The connected unproven keys around `seed`, if they might hold a proof.
    fn unsearched_region(&mut self, seed: Id, work: &mut u64) -> Option<Region> {
        if self.node(seed).searched == self.schedule.passes || self.is_proven(seed) {
            return None;
        }
        let mut numbering = take(&mut self.schedule.numbering);
        let region = Region::around(&self.graph, &mut numbering, [seed], |id| {
            if self.is_proven(id) {
                Role::Anchor
            } else if self.schedule.proven_key(self.graph.name(id)).is_some() {
                // A verified key's rival is forged, or a liar's, so no honest path holds it.
                Role::Outside
            } else {
                Role::Member
            }
        });
        self.schedule.numbering = numbering;
        *work += region.size();
        for v in region.members() {
            self.node_mut(region.id(v)).searched = self.schedule.passes;
        }
        (region.anchors().len() > self.k).then_some(region)
    }

    /// All unproven keys, with the proven keys that are their neighbours or their rivals.
    pub(super) fn unproven_region(&self, numbering: &mut Numbering) -> Region {
        let unproven = self.schedule.unproven.iter().copied();
        let rival = |id| self.schedule.proven_key(self.graph.name(id));
        let seeds = unproven.clone().chain(unproven.filter_map(rival));
        Region::around(&self.graph, numbering, seeds, |id| self.role(id))
    }

    pub(super) fn role(&self, id: Id) -> Role {
        match self.graph.identity(id) {
            None => Role::Outside,
            Some(_) if self.is_proven(id) => Role::Anchor,
            Some(_) => Role::Member,
        }
    }

    /// Publishes the reputation of every unproven key, and returns the work that it took.
    fn rank_unproven(&mut self) -> u64 {
        let (mut region, mut ranking) = self.ranking();
        let mut work = ranking.work;
        if !ranking.proofs.is_empty() {
            for (id, paths) in take(&mut ranking.proofs) {
                self.prove(id, paths);
            }
            (region, ranking) = self.ranking();
            work += ranking.work;
        }
        self.penalties.clear();
        for v in 0..region.len() as Id {
            let (id, penalty) = (region.id(v), ranking.penalties[region.name(v)]);
            if penalty > 0 {
                self.penalties.insert(self.graph.name(id), penalty);
            }
            if !region.is_anchor(v) {
                self.publish(id, ranking.reputations[v as usize]);
            }
        }
        self.schedule.incomplete &= ranking.reputations.iter().any(Option::is_some);
        work
    }

    fn ranking(&mut self) -> (Region, Ranking) {
        self.tidy_unproven();
        let mut numbering = take(&mut self.schedule.numbering);
        let region = self.unproven_region(&mut numbering);
        self.schedule.numbering = numbering;
        let ranking = Ranking::new(&region, self.k);
        (region, ranking)
    }
}
