//! What our own traffic has taught us about links. None of it is passed on as a verdict.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Address;
use super::probes::SUCCESSES_PER_FAULT;

/// Far more than any detour weighs, and far from overflowing a sum.
pub(super) const MAX_DOUBLINGS: u8 = 24;

/// The weighted links, and the nodes that relay nothing, that are remembered.
const MAX_ENTRIES: usize = 1024;

/// A weight halves after this long even without traffic, and a closed relay is asked again.
const MEMORY: Duration = Duration::from_secs(600);

/// A link's two ends. `None` is us.
pub(super) type Link<V> = (Option<V>, V);

pub(super) fn link<V: Address>(a: Option<&V>, b: &V) -> Link<V> {
    match a {
        Some(a) if a > b => (Some(b.clone()), a.clone()),
        _ => (a.cloned(), b.clone()),
    }
}

struct Weight {
    doublings: u8,
    /// The successes until it halves.
    debt: u32,
    changed: Duration,
}

pub(super) struct Weights<V> {
    links: BTreeMap<Link<V>, Weight>,
    /// Successes that are not yet shared out: each pays for one link only.
    credit: usize,
    closed: BTreeMap<V, Duration>,
}

impl<V: Address> Weights<V> {
    pub(super) fn new() -> Self {
        Self {
            links: BTreeMap::new(),
            credit: 0,
            closed: BTreeMap::new(),
        }
    }

    pub(super) fn of(&self, link: &Link<V>) -> u64 {
        self.links
            .get(link)
            .map_or(1, |weight| 1 << weight.doublings)
    }

    /// The links whose weight has been doubled, and how often.
    pub(super) fn heavy(&self) -> impl Iterator<Item = (&Link<V>, u8)> {
        self.links
            .iter()
            .map(|(link, weight)| (link, weight.doublings))
    }

    pub(super) fn closed(&self) -> impl Iterator<Item = &V> {
        self.closed.keys()
    }

    pub(super) fn double(&mut self, link: Link<V>, now: Duration) {
        if self.links.len() >= MAX_ENTRIES && !self.links.contains_key(&link) {
            let lightest = self
                .links
                .iter()
                .min_by_key(|(_, w)| (w.doublings, w.changed));
            if let Some(lightest) = lightest.map(|(link, _)| link.clone()) {
                self.links.remove(&lightest);
            }
        }
        let doublings = self.links.get(&link).map_or(0, |weight| weight.doublings);
        let weight = Weight {
            doublings: (doublings + 1).min(MAX_DOUBLINGS),
            debt: SUCCESSES_PER_FAULT,
            changed: now,
        };
        self.links.insert(link, weight);
    }

    pub(super) fn close(&mut self, relay: &V, now: Duration) {
        if self.closed.len() >= MAX_ENTRIES {
            self.closed.pop_first();
        }
        self.closed.insert(relay.clone(), now);
    }

    /// Counts a success, and returns whether a weight fell.
    pub(super) fn success(&mut self, now: Duration) -> bool {
        self.credit += 1;
        if self.credit < self.links.len() {
            return false;
        }
        self.credit = 0;
        self.halve(now, |weight| {
            weight.debt -= 1;
            weight.debt == 0
        })
    }

    /// Returns whether anything was forgiven.
    pub(super) fn forget(&mut self, now: Duration) -> bool {
        let closed = self.closed.len();
        self.closed.retain(|_, since| now < *since + MEMORY);
        self.halve(now, |weight| now >= weight.changed + MEMORY) || self.closed.len() < closed
    }

    fn halve(&mut self, now: Duration, mut is_due: impl FnMut(&mut Weight) -> bool) -> bool {
        let mut any = false;
        self.links.retain(|_, weight| {
            if is_due(weight) {
                any = true;
                weight.doublings -= 1;
                weight.debt = SUCCESSES_PER_FAULT;
                weight.changed = now;
            }
            weight.doublings > 0
        });
        any
    }
}
