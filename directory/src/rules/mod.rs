//! The rules of active mode. There are no sockets and no clock here: events and the time go in,
//! and effects come out.
//!
//! An event only notes what happened and marks a zone. [`Rules::run`] then reviews each marked
//! zone: its members (`members`), its claim (`amend`), and what to ask next (`checks`).

mod amend;
mod checks;
mod entry;
mod intake;
mod members;
mod recovery;
mod reports;
mod review;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use transport::Name;
use trustnet::reputation::Status;

pub(crate) use entry::Entry;
use entry::Hearing;
pub(crate) use intake::Announced;

use crate::Settings;
use crate::claim::{Node, Offer};
use crate::effect::Effect;
use crate::payload::Introduction;
use crate::standing::{Member, Standing, ZoneRecord};
use crate::time::{Bucket, Now};

/// Milliseconds after the start for which links that are not up yet are waited for.
pub(crate) const START_WAIT: u64 = 5000;

/// What the overlay says of a node.
struct Peer {
    announced: Announced,
    status: Status,
    /// The tick since which it has had this status.
    rated_at: u64,
    path: PathId,
}

/// Who pays for checking a node's claims.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum PathId {
    /// A verified node pays for itself.
    Verified(Name),
    /// Other nodes share the budget of the link that they came by, since a liar can make up the
    /// rest of a path.
    Link(String),
}

/// What the claims that came on one path may cost.
#[derive(Default)]
struct Path {
    /// Checks of claims that do not stand: 64 at once, then one a second. A check that succeeds
    /// is refunded, so only false claims are slowed.
    checks: Bucket<64, 1000>,
    waiting: VecDeque<Name>,
    /// Zones that are tracked because of this path.
    zones: usize,
}

pub(crate) struct Rules {
    settings: Settings,
    k: usize,
    me: Option<Node>,
    /// Whether enough links have sent all that they know.
    synced: bool,
    /// Whether zones that the store has lost are being recovered.
    recovering: bool,
    /// When `run` was last called.
    tick: u64,
    peers: HashMap<Node, Peer>,
    zones: BTreeMap<Name, Entry>,
    paths: HashMap<PathId, Path>,
    /// The paths that have zones waiting.
    congested: BTreeSet<PathId>,
    marked: BTreeSet<Name>,
    timers: BTreeSet<(u64, Name)>,
    /// Zones that the links are to be asked about.
    questions: BTreeSet<Name>,
    effects: Vec<Effect>,
    /// Claims passed over because a limit was reached.
    pub(crate) overflows: u64,
}

impl Rules {
    pub(crate) fn new(settings: Settings, k: usize, stored: Vec<(Name, ZoneRecord)>) -> Self {
        let entry = |(zone, record)| (zone, Entry::new(record, None, 0));
        let zones: BTreeMap<Name, Entry> = stored.into_iter().map(entry).collect();
        Self {
            settings,
            k,
            me: None,
            synced: false,
            recovering: false,
            tick: 0,
            peers: HashMap::new(),
            marked: zones.keys().cloned().collect(),
            zones,
            paths: HashMap::new(),
            congested: BTreeSet::new(),
            timers: BTreeSet::new(),
            questions: BTreeSet::new(),
            effects: Vec::new(),
            overflows: 0,
        }
    }

    /// Takes charge of an alarm that was up when the last run ended.
    pub(crate) fn inherit_alarm(&mut self, kind: &'static str, zone: Name) {
        let blank = || Entry::new(ZoneRecord::default(), None, 0);
        let entry = self.zones.entry(zone.clone()).or_insert_with(blank);
        entry.alarms.push(kind);
        entry.inherited_alarms = true;
        self.marked.insert(zone);
    }

    /// Says who we are, and how many liars to allow for.
    pub(crate) fn set_identity(&mut self, me: Option<Node>, k: usize) {
        (self.me, self.k) = (me, k);
    }

    /// Until this, or `START_WAIT`, no parent is asked about a new claim: a claim that we have not
    /// yet been sent may stand above it.
    pub(crate) fn links_synced(&mut self) {
        if !std::mem::replace(&mut self.synced, true) {
            self.marked.extend(self.zones.keys().cloned());
        }
    }

    pub(crate) fn reconfigure(&mut self, settings: Settings, now: Now) {
        self.settings = settings;
        let latest = now.tick + self.settings.recheck_ms();
        for (zone, entry) in &mut self.zones {
            entry.check_at = entry.check_at.min(latest);
            self.marked.insert(zone.clone());
        }
        for node in self.peers.keys().cloned().collect::<Vec<_>>() {
            self.file_claims(&node, None, now);
        }
    }

    /// Lets a standing claim go at the operator's word. False if there is none.
    pub(crate) fn release(&mut self, zone: &Name, now: Now) -> bool {
        let entry = self.zones.get_mut(zone);
        self.marked.insert(zone.clone());
        entry.is_some_and(|entry| entry.let_go(now))
    }

    /// Reviews every zone that has news or is due, and gives what is to be done.
    pub(crate) fn run(&mut self, now: Now) -> Vec<Effect> {
        self.tick = now.tick;
        while self.timers.first().is_some_and(|(at, _)| *at <= now.tick) {
            self.marked
                .extend(self.timers.pop_first().map(|(_, zone)| zone));
        }
        self.serve_waiting(now);
        // Canonical order puts parents first.
        while let Some(zone) = self.marked.pop_first() {
            self.review(&zone, now);
        }
        std::mem::take(&mut self.effects)
    }

    /// The tick at which `run` next has work, if nothing happens before.
    pub(crate) fn next_run(&self) -> Option<u64> {
        let paths = self.congested.iter().filter_map(|p| self.paths.get(p));
        let budgets = paths.map(|path| path.checks.ready_at());
        budgets.chain(self.timers.first().map(|(at, _)| *at)).min()
    }

    /// Whether the links have had their say on every claim.
    pub(crate) fn has_heard_links(&self) -> bool {
        let heard = |entry: &Entry| {
            entry.hearing == Hearing::Done || entry.standing().is_some() && !entry.salvaged
        };
        self.zones.values().all(heard)
    }

    pub(crate) fn entry(&self, zone: &Name) -> Option<&Entry> {
        self.zones.get(zone)
    }

    /// How many zones are claimed, with no claim standing.
    pub(crate) fn pending(&self) -> usize {
        let pending = |entry: &&Entry| entry.standing().is_none() && !entry.claimants.is_empty();
        self.zones.values().filter(pending).count()
    }

    pub(crate) fn standing(&self, zone: &Name) -> Option<&Standing> {
        self.zones.get(zone)?.standing()
    }

    /// The members of our zones' children, which we vouch for as their parent.
    pub(crate) fn introductions(&self) -> Vec<Introduction> {
        let ours = |standing: &Standing| self.me.as_ref().is_some_and(|me| standing.has(me));
        let standing = self.zones.values().filter_map(Entry::standing);
        let children = standing
            .filter(|child| !child.disputed && !child.unproved)
            .filter(|child| self.enclosing(&child.claim.zone).is_some_and(ours));
        let members = children.flat_map(|child| child.members.iter().map(move |m| (child, m)));
        let introduce = |(child, member): (&Standing, &Member)| Introduction {
            zone: child.claim.zone.clone(),
            node: member.node.clone(),
        };
        members.map(introduce).collect()
    }

    /// The members of standing claims whose announcements we do not hold.
    pub(crate) fn absent_members(&self) -> BTreeSet<Node> {
        let standing = self.zones.values().filter_map(Entry::standing);
        let nodes = standing.flat_map(|s| &s.members).map(|member| &member.node);
        nodes
            .filter(|node| !self.peers.contains_key(node))
            .cloned()
            .collect()
    }

    /// The closest standing claim above `zone`.
    fn enclosing(&self, zone: &Name) -> Option<&Standing> {
        let mut above = zone.ancestors().skip(1);
        above.find_map(|ancestor| self.standing(&ancestor))
    }

    pub(crate) fn offer(&self, node: &Node, zone: &Name) -> Option<&Offer> {
        self.peers.get(node)?.announced.payload.offer(zone)
    }

    fn is_verified(&self, node: &Node) -> bool {
        self.status(node) == Some(Status::Verified)
    }

    fn is_credible(&self, node: &Node) -> bool {
        self.status(node) >= Some(Status::Likely)
    }

    pub(crate) fn status(&self, node: &Node) -> Option<Status> {
        Some(self.peers.get(node)?.status)
    }
}
