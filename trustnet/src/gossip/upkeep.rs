//! Work that is due by the clock or by size: evaluation, eviction, better paths and expiry.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;

use super::{Core, Now};
use crate::identity::Handle;
use crate::limits::{CLOCK_SLACK, LIFETIME};
use crate::reputation::STEP_BUDGET;
use crate::wire::Tag;

/// Milliseconds between rounds of upkeep while there is work. Each costs a pass over the
/// unverified keys, so it is not done for every frame.
const BUSY_PERIOD: u64 = 40;

/// Milliseconds between rounds of upkeep otherwise. It is how soon a clock step is noticed.
const IDLE_PERIOD: u64 = 1000;

/// While a link is paced, the bytes of unverified entries that put off evaluation by a millisecond.
const EVALUATED_PER_MILLISECOND: usize = 128 << 10;

/// Entries whose paths are looked at in one round.
const REVIEW_BATCH: usize = 512;

/// Milliseconds for which offers that rank below what was just evicted are declined.
const CALM: u64 = 10_000;

/// Seconds between two searches for expired announcements.
const EXPIRY_PERIOD: u64 = 60;

/// Milliseconds after which every count is halved.
const HALF_LIFE: u64 = 3_600_000;

pub(super) struct Upkeep {
    last_round: u64,
    pub(super) last_evaluation: u64,
    /// When more keys were last verified than ever before. A liar that makes a key come and go
    /// cannot move it.
    pub(super) last_growth: Option<u64>,
    most_verified: usize,
    /// Unix seconds.
    last_expiry: u64,
    last_decay: u64,
    /// Where the current review of paths has got to, and whether another is due after it.
    review: Option<u64>,
    review_again: bool,
    /// When a link was last held back.
    paced: Option<u64>,
    /// When we last evicted, and the best path that went.
    evicted: Option<(u64, Arc<[Tag]>)>,
    /// The last number of each verified key whose announcement expired, and when to forget it.
    floors: HashMap<Handle, (u64, u64)>,
}

impl Upkeep {
    pub(super) fn new(now: Now) -> Self {
        Self {
            last_round: now.steady,
            last_evaluation: now.steady,
            last_growth: None,
            most_verified: 0,
            last_expiry: now.unix(),
            last_decay: now.steady,
            review: None,
            review_again: false,
            paced: None,
            evicted: None,
            floors: HashMap::new(),
        }
    }

    pub(super) fn request_review(&mut self) {
        self.review_again = true;
    }

    /// The last announcement itself may come back: it may have expired by our wrong clock.
    pub(super) fn is_replay(&self, key: &Handle, sequence: u64) -> bool {
        self.floors
            .get(key)
            .is_some_and(|&(last, _)| sequence < last)
    }

    pub(super) fn has_met_flood_within(&self, span: u64, now: Now) -> bool {
        self.has_evicted_within(span, now) || self.paced.is_some_and(|at| now.steady < at + span)
    }

    fn has_evicted_within(&self, span: u64, now: Now) -> bool {
        self.evicted
            .as_ref()
            .is_some_and(|(at, _)| now.steady < at + span)
    }
}

impl Core {
    /// When [`handle_timeout`](Self::handle_timeout) is due, on the steady clock.
    pub(crate) fn next_timeout(&self) -> u64 {
        let timers = [self.offers_due(), self.own.due()];
        timers
            .into_iter()
            .flatten()
            .fold(self.next_round(), u64::min)
    }

    fn next_round(&self) -> u64 {
        let upkeep = &self.upkeep;
        let is_busy = !self.graph.is_settled()
            || self.has_claims()
            || self.is_pacing()
            || upkeep.review.is_some()
            || upkeep.review_again;
        upkeep.last_round + if is_busy { BUSY_PERIOD } else { IDLE_PERIOD }
    }

    pub(crate) fn handle_timeout(&mut self, now: Now) {
        self.now = now;
        if self.next_round() <= now.steady {
            self.upkeep.last_round = now.steady;
            self.expire();
            self.expire_claims();
            if self.is_pacing() {
                self.upkeep.paced = Some(now.steady);
                self.shed_offers();
            }
            if self.is_evaluation_due() {
                self.evaluate();
            }
            self.review_paths();
            self.shed_observers();
            self.renew();
            self.enforce_cap();
        }
        self.announce_if_due();
    }

    /// A flood keeps the unverified keys changing, so passes over them are spread by their size.
    fn is_evaluation_due(&self) -> bool {
        let pause = self.table.unverified_memory() / EVALUATED_PER_MILLISECOND;
        !self.is_pacing() || self.upkeep.last_evaluation + pause as u64 <= self.now.steady
    }

    pub(super) fn evaluate(&mut self) {
        self.upkeep.last_evaluation = self.now.steady;
        let changes = self.graph.evaluate(STEP_BUDGET);
        if self.graph.verified_count() > self.upkeep.most_verified {
            self.upkeep.most_verified = self.graph.verified_count();
            self.upkeep.last_growth = Some(self.now.steady);
        }
        for change in changes {
            let origin = change.node.handle();
            let was_verified = self.table.update(&origin, |entry| {
                let was_verified = entry.is_verified();
                entry.status = change.status;
                if entry.is_verified() {
                    let is_free = entry.is_free();
                    for route in &mut entry.routes {
                        if route.refund() && is_free {
                            self.pace.refund_delivery(&entry.announcement, &route.path);
                        }
                    }
                }
                was_verified
            });
            let is_verified = self.graph.is_verified(&change.node);
            if is_verified {
                self.promote(&origin);
            } else if was_verified == Some(true) {
                self.close_unwelcome_links();
            }
            self.unsaved.note_proof(&change.node, is_verified);
            self.changed.push(change.node);
        }
    }

    /// Over the cap, drops unverified entries from the last in the scheduler's order. An eighth of
    /// the cap is freed at once, which pays for the sorting.
    pub(super) fn enforce_cap(&mut self) {
        let cap = self.settings.unverified_memory;
        if self.table.unverified_memory() > cap {
            self.evaluate();
        }
        if self.table.unverified_memory() <= cap {
            return;
        }
        let unverified = self.table.iter().filter(|entry| !entry.is_verified());
        let mut order: Vec<_> = unverified
            .map(|entry| {
                let rank = (!self.settings.fifo).then(|| entry.rank());
                Reverse((rank, entry.serial, entry.announcement.handle))
            })
            .collect();
        order.sort_unstable();
        let mut spares = Vec::new();
        for Reverse((_, _, origin)) in order {
            if self.table.unverified_memory() <= cap - cap / 8 {
                break;
            }
            let Some(entry) = self.forget(&origin) else {
                continue;
            };
            self.counters.evicted += 1;
            if let Some(route) = entry.lightest() {
                self.upkeep.evicted = Some((self.now.steady, route.tags.clone()));
            }
            spares.extend(entry.spares.iter().map(|spare| {
                (
                    spare.link,
                    entry.offer_of(spare.shortest, spare.lightest.clone()),
                )
            }));
        }
        self.note_loss_everywhere();
        self.consider_all(spares);
    }

    /// Whether a message with these names would only be evicted again.
    pub(super) fn would_evict(&self, names: impl Iterator<Item = Tag>) -> bool {
        let Some((_, boundary)) = &self.upkeep.evicted else {
            return false;
        };
        self.upkeep.has_evicted_within(CALM, self.now)
            && (self.settings.fifo
                || self.usage.rank(names) >= self.usage.rank(boundary.iter().copied()))
    }

    /// A path that looked fine may cross a name that has since begun to flood.
    fn review_paths(&mut self) {
        let restart = || std::mem::take(&mut self.upkeep.review_again).then_some(0);
        let Some(start) = self.upkeep.review.or_else(restart) else {
            return;
        };
        let mut taken = Vec::new();
        let mut entries = self.table.from(start);
        for entry in entries.by_ref().take(REVIEW_BATCH) {
            if let Some(index) = entry
                .spares
                .iter()
                .position(|spare| self.better_path(entry, spare).is_some())
            {
                taken.push((entry.announcement.handle, index));
            }
        }
        self.upkeep.review = entries.next().map(|entry| entry.serial);
        drop(entries);
        // The fetch may fail, and then the next spare has its turn.
        self.upkeep.review_again |= !taken.is_empty();
        for (origin, index) in taken {
            let offer = self.table.update(&origin, |entry| {
                let spare = entry.spares.swap_remove(index);
                (spare.link, entry.offer_of(spare.shortest, spare.lightest))
            });
            self.consider_all(offer.into_iter().collect());
        }
    }

    fn expire(&mut self) {
        let (now, upkeep) = (self.now, &mut self.upkeep);
        if now.steady >= upkeep.last_decay + HALF_LIFE {
            upkeep.last_decay = now.steady;
            self.usage.decay();
            self.table.decay();
        }
        if now.unix().abs_diff(upkeep.last_expiry) < EXPIRY_PERIOD {
            return;
        }
        upkeep.last_expiry = now.unix();
        self.pace.forget_paid(now.steady);
        upkeep
            .floors
            .retain(|_, &mut (_, until)| now.unix() < until);
        let all = self.table.iter().map(|entry| &entry.announcement);
        let expired =
            all.filter(|held| held.body.expires <= now.unix() && held.handle != self.handle);
        for origin in expired.map(|held| held.handle).collect::<Vec<_>>() {
            if let Some(entry) = self.forget(&origin).filter(|entry| entry.is_verified()) {
                let until = now.unix() + LIFETIME + CLOCK_SLACK;
                self.upkeep
                    .floors
                    .insert(origin, (entry.announcement.body.sequence, until));
            }
            // If our clock is what is wrong, the links will have it again.
            self.note_loss_everywhere();
        }
    }
}
