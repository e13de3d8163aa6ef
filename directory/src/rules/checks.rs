//! Asking parents and proving keys: when it is done, who pays, and what follows. These are the
//! second and third root paths, and what keeps a standing claim in good standing.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::IpAddr;

use transport::Name;

use super::entry::Round;
use super::{Entry, Hearing, PathId, Rules, START_WAIT};
use crate::anchor;
use crate::claim::{MAX_ADDRESSES, MAX_SERVERS, Node, Offer};
use crate::effect::{Effect, Probe};
use crate::parent::ParentView;
use crate::payload::Introduction;
use crate::standing::{RootPath, Standing};
use crate::time::Now;

/// Milliseconds for which a zone waits for the first check of a zone above it.
const ANCESTOR_WAIT: u64 = 10_000;
/// Milliseconds between looks at whether that check has ended.
const ANCESTOR_POLL: u64 = 100;
/// A likely key's hold-down can be shorter than `recheck`. It is then checked that often, but
/// with at least this many milliseconds between checks.
const MIN_LIKELY_RECHECK: u64 = 60_000;
/// Checks in a row that miss the parent before a dispute ends. One lost reply ends none.
const SILENCES_TO_END_DISPUTE: u32 = 3;

impl Rules {
    /// Starts a check if one is due and allowed. Gives the tick at which to look again.
    pub(super) fn schedule(&mut self, zone: &Name, entry: &mut Entry, now: Now) -> Option<u64> {
        if entry.hearing == Hearing::Undecided && !self.is_patient(now) {
            entry.hearing = Hearing::Done;
        }
        let standing = entry.standing().is_some();
        let credible = || entry.claimants.iter().any(|node| self.is_credible(node));
        let patience_ends = (!self.recovering).then_some(START_WAIT);
        match entry.hearing {
            _ if entry.round.is_some() || entry.salvaged => return None,
            _ if standing => {}
            _ if !self.synced && self.is_patient(now) => return patience_ends,
            Hearing::Undecided => return patience_ends,
            Hearing::Done if !entry.waiting && credible() => {}
            _ => return None,
        }
        if entry.check_at > now.tick {
            if !entry.wants_check {
                return Some(entry.check_at);
            }
            if !entry.early_checks.take(now.tick) {
                return Some(entry.check_at.min(entry.early_checks.ready_at()));
            }
            entry.check_at = now.tick;
        }
        let mut round = Round::default();
        if !standing {
            if now.tick < entry.first_seen + ANCESTOR_WAIT && self.awaits_ancestor(zone) {
                return Some(now.tick + ANCESTOR_POLL);
            }
            round.payer = Some(self.charge(zone, entry, now)?);
        }
        round.under = self.enclosing(zone).map(|above| above.claim.zone.clone());
        (entry.round, entry.wants_check, entry.has_news) = (Some(round), false, false);
        let zone = zone.clone();
        self.effects.push(Effect::AskParent { zone, standing });
        None
    }

    /// Whether a zone above may be about to become protected, and so to speak for the parent.
    fn awaits_ancestor(&self, zone: &Name) -> bool {
        let undecided = |entry: &Entry| {
            let unchecked = entry.parent.is_none() || entry.round.is_some();
            entry.standing().is_none()
                && (entry.hearing != Hearing::Done
                    || unchecked && entry.claimants.iter().any(|node| self.is_credible(node)))
        };
        let mut above = zone.ancestors().skip(1);
        above.any(|ancestor| self.zones.get(&ancestor).is_some_and(undecided))
    }

    /// Finds a claimant's path that can pay for a check, or else queues the zone on the best.
    fn charge(&mut self, zone: &Name, entry: &mut Entry, now: Now) -> Option<PathId> {
        let credible = entry.claimants.iter().filter(|node| self.is_credible(node));
        let paths = credible.filter_map(|node| Some(&self.peers.get(node)?.path));
        let load = |name: &&PathId| {
            let path = self.paths.get(*name);
            path.map(|path| (path.checks.ready_at().max(now.tick), path.waiting.len()))
        };
        let name = paths.min_by_key(load)?.clone();
        let path = self.paths.entry(name.clone()).or_default();
        if path.checks.take(now.tick) {
            return Some(name);
        }
        path.waiting.push_back(zone.clone());
        entry.waiting = true;
        self.congested.insert(name);
        None
    }

    pub(super) fn serve_waiting(&mut self, now: Now) {
        for name in self.congested.clone() {
            while let Some(path) = self.paths.get_mut(&name)
                && path.checks.ready_at() <= now.tick
            {
                let Some(zone) = path.waiting.pop_front() else {
                    self.congested.remove(&name);
                    break;
                };
                if let Some(entry) = self.zones.get_mut(&zone) {
                    entry.waiting = false;
                }
                self.review(&zone, now);
            }
        }
    }

    /// Takes in the answer to [`Effect::AskParent`].
    pub(crate) fn parent_answered(&mut self, zone: &Name, view: ParentView, now: Now) {
        let under = self.enclosing(zone).map(|above| above.claim.zone.clone());
        self.with_round(zone, now, |rules, entry, round| {
            if round.under != under {
                // Whoever answered no longer speaks for the parent.
                return false;
            }
            entry.silences = match view {
                ParentView::Unreachable(_) => entry.silences.saturating_add(1),
                _ => 0,
            };
            entry.parent = Some((view, now.unix));
            for probe in rules.probes(zone, entry, now) {
                round.awaited.insert(probe.node.clone());
                rules.effects.push(Effect::Prove(probe));
            }
            true
        });
    }

    /// Takes in the answer to [`Effect::Prove`]: where the key was proved, if anywhere.
    pub(crate) fn probed(&mut self, zone: &Name, node: &Node, at: Option<IpAddr>, now: Now) {
        self.with_round(zone, now, |_, _, round| {
            if round.awaited.remove(node) {
                round.proved.extend(at.map(|at| (node.clone(), at)));
            }
            true
        });
    }

    /// Takes a step of the zone's round, and ends the round if nothing more is awaited. If `step`
    /// gives false, the round is void and starts again.
    fn with_round(
        &mut self,
        zone: &Name,
        now: Now,
        step: impl FnOnce(&mut Self, &mut Entry, &mut Round) -> bool,
    ) {
        let Some(mut entry) = self.zones.remove(zone) else {
            return;
        };
        if let Some(mut round) = entry.round.take()
            && step(self, &mut entry, &mut round)
        {
            match round.awaited.is_empty() {
                true => self.conclude(zone, &mut entry, round, now),
                false => entry.round = Some(round),
            }
        }
        self.zones.insert(zone.clone(), entry);
        self.marked.insert(zone.clone());
    }

    /// The claims that the parent agrees with, and the keys that sign each one's key set.
    fn endorsed<'a>(
        &'a self,
        zone: &'a Name,
        entry: &'a Entry,
        now: Now,
    ) -> impl Iterator<Item = (&'a Node, &'a Offer, Vec<Vec<u8>>)> {
        let credible = entry.claimants.iter().filter(|node| self.is_credible(node));
        let agreed = credible.filter_map(move |node| {
            let (parent, offer) = (entry.delegation()?, self.offer(node, zone)?);
            let objection = parent.objection(&offer.claim, [&node.name]);
            objection.is_none().then_some((parent, node, offer))
        });
        let agreed = agreed.take(MAX_SERVERS);
        agreed.filter_map(move |(parent, node, offer)| {
            let signers = anchor::signers(offer, now.unix)?;
            let accepted = parent.accepts_signers(zone, &signers);
            accepted.then_some((node, offer, signers))
        })
    }

    /// Whether most members of the protected zone above introduce the node.
    fn is_introduced(&self, zone: &Name, node: &Node) -> bool {
        let introduction = Introduction {
            zone: zone.clone(),
            node: node.clone(),
        };
        self.enclosing(zone).is_some_and(|above| {
            let peers = above.members.iter().filter_map(|m| self.peers.get(&m.node));
            let sets = peers.map(|peer| &peer.announced.payload.introductions);
            2 * sets.filter(|set| set.contains(&introduction)).count() > above.members.len()
        })
    }

    fn probes(&self, zone: &Name, entry: &Entry, now: Now) -> Vec<Probe> {
        let Some(parent) = entry.delegation() else {
            return Vec::new();
        };
        let probe = |node: &Node, port, addresses: &[IpAddr]| Probe {
            zone: zone.clone(),
            node: node.clone(),
            port,
            addresses: addresses.iter().copied().take(MAX_ADDRESSES).collect(),
            standing: entry.standing().is_some(),
        };
        let port = |node| Some(self.peers.get(node)?.announced.payload.port);
        let Some(standing) = entry.standing() else {
            let at_glue = |(node, ..): (_, _, _)| {
                let node: &Node = node;
                let glue = &parent.server(&node.name)?.addresses;
                let findable = !glue.is_empty() || !node.name.is_within(zone);
                let needless = self.is_introduced(zone, node) && node.name.is_within(zone);
                (findable && !needless).then_some(probe(node, port(node)?, glue))
            };
            return self
                .endorsed(zone, entry, now)
                .filter_map(at_glue)
                .collect();
        };
        if standing.is_verified() || entry.objection().is_some() {
            return Vec::new();
        }
        let members = standing.members.iter();
        let members = members.map(|member| probe(&member.node, member.port, &member.addresses));
        let joiners = entry.claimants.iter().filter_map(|node| {
            let server = standing.claim.server(&node.name)?;
            let free = standing.names().all(|name| *name != node.name);
            (free && self.is_credible(node)).then_some(probe(node, port(node)?, &server.addresses))
        });
        members.chain(joiners).take(MAX_SERVERS).collect()
    }

    fn conclude(&mut self, zone: &Name, entry: &mut Entry, round: Round, now: Now) {
        let recheck = self.settings.recheck_ms();
        if entry.standing().is_some() {
            entry.proved = round.proved;
            // The parent may have decided for a new claim, which is then the one to judge.
            self.settle(entry, now);
            self.judge(entry, now);
        } else if let Some(standing) = self.choose(zone, entry, &round.proved, now)
            && entry.changes.take(now.tick)
        {
            entry.record.adopt(standing);
            entry.proved = round.proved;
            if let Some(path) = round.payer.and_then(|name| self.paths.get_mut(&name)) {
                path.checks.refund();
            }
        }
        let wait = match entry.standing() {
            Some(standing) if standing.is_verified() => recheck,
            Some(standing) => MIN_LIKELY_RECHECK.max(standing.tenure.saturating_mul(1000)),
            None => {
                self.questions.insert(zone.clone());
                let wait = entry.retry;
                entry.retry = recheck.min(2 * wait);
                wait
            }
        };
        entry.check_at = now.tick + wait.min(recheck);
    }

    /// Holds the standing claim against the parent's fresh answer.
    fn judge(&self, entry: &mut Entry, now: Now) {
        let disputed = entry.objection().is_some();
        let Some(standing) = &mut entry.record.standing else {
            return;
        };
        if entry.silences > 0 {
            standing.disputed &= entry.silences < SILENCES_TO_END_DISPUTE;
            return;
        }
        let unbroken = !standing.disputed && !standing.unproved;
        standing.disputed = disputed;
        if disputed {
            return;
        }
        let proved = entry.proved.keys().any(|node| standing.has(node));
        standing.unproved = !proved && !standing.is_verified();
        if standing.unproved {
            return;
        }
        if unbroken {
            // Time in which nobody looked earns nothing.
            let watched = 2 * self.settings.recheck_ms() / 1000;
            let earned = now.unix.saturating_sub(standing.agreed_at).min(watched);
            standing.tenure = standing.tenure.saturating_add(earned);
        }
        standing.agreed_at = now.unix;
    }

    /// The best of the claims that have a root path through the parent.
    fn choose(
        &self,
        zone: &Name,
        entry: &Entry,
        proved: &BTreeMap<Node, IpAddr>,
        now: Now,
    ) -> Option<Standing> {
        let parent = entry.delegation()?;
        let confirmed = |(node, offer, signers): (&Node, &Offer, Vec<Vec<u8>>)| {
            let at = proved.get(node).copied();
            let root_path = match at {
                Some(_) => RootPath::Proof,
                None if self.is_introduced(zone, node) => RootPath::Introduction,
                None => return None,
            };
            Some(Standing {
                members: vec![self.member(node, &offer.claim, at)?],
                anchor: anchor::entry_keys(&offer.claim, &signers),
                claim: offer.claim.clone(),
                root_path,
                since: now.unix,
                agreed_at: now.unix,
                tenure: 0,
                disputed: false,
                unproved: false,
            })
        };
        let all: Vec<Standing> = self
            .endorsed(zone, entry, now)
            .filter_map(confirmed)
            .collect();
        let best = all.iter().max_by_key(|one| {
            let Standing { claim, .. } = one;
            (
                one.names().all(|name| name.is_within(zone)),
                one.is_verified(),
                all.iter().filter(|other| other.claim == *claim).count(),
                !one.anchor.is_empty(),
                Reverse((claim.allow_plain, claim.answers_differ)),
                Reverse(parent.distance(claim)),
            )
        });
        best.cloned()
    }
}
