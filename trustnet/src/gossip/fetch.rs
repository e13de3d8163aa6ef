//! The receiving half of a link: which offers to take up, when, and from whom.

use std::collections::{BTreeMap, HashMap, VecDeque};

use rand::RngExt;

use super::schedule::{Queue, Rank, Usage};
use super::table::{Entry, Spare, Table};
use super::{Core, LinkId};
use crate::digest::Digest;
use crate::identity::Handle;
use crate::limits::{FETCH_WINDOW, OFFER_WINDOW};
use crate::wire::{Delivery, Frame, Offer, Summary, Tag, Want};

/// A path up to this long is never fetched again for a shorter one. So padding costs at most this
/// many hops of reach, and ordinary gossip needs no second fetch.
pub(super) const SHORT_ENOUGH: usize = 8;

/// Offers kept, on each link, while we wait for someone to list their origin.
const MAX_PARKED: usize = 4096;

/// Offers kept for one announcement: with `MAX_K` liars, one of them is honest.
const MAX_SPARES: usize = crate::reputation::MAX_K + 1;

/// Milliseconds for which one link's promise keeps us from asking the others.
const PATIENCE: u64 = 500;

/// Milliseconds for which a link that answered nothing in time holds up no other.
const DISTRUST: u64 = 30_000;

/// Milliseconds between two summaries on a link, when something that it offered was dropped.
const RESYNC: u64 = 30_000;

/// Announcements in each bucket of a summary: it costs a byte for each, and a change eight offers.
const BUCKET_SIZE: usize = 8;

/// An announcement that one link has been asked for, and the offers of it that wait meanwhile.
pub(super) struct Claim {
    link: LinkId,
    since: u64,
    waiting: Vec<(LinkId, Offer)>,
}

struct Pending {
    want: Want,
    digest: Digest,
    /// An offer from the same link for the same origin, which came while this fetch was out.
    next: Option<Offer>,
}

#[derive(Default)]
pub(super) struct Inbound {
    is_source: bool,
    /// When our last summary went out.
    summarised: Option<u64>,
    /// Whether something that the peer holds may be missing here, with no offer of it to come.
    is_lossy: bool,
    /// Offers that the peer may still send.
    allowance: usize,
    queue: Queue,
    queued: HashMap<u64, Offer>,
    parked: HashMap<Handle, Offer>,
    parking_order: VecDeque<Handle>,
    pending: BTreeMap<Handle, Pending>,
    last_answer: u64,
    distrusted_until: u64,
    all_offered: bool,
    is_synced: bool,
}

impl Inbound {
    pub(super) fn new(is_source: bool) -> Self {
        Self {
            is_source,
            allowance: OFFER_WINDOW,
            ..Self::default()
        }
    }

    fn park(&mut self, offer: &Offer) {
        for &key in offer.former.iter().chain([&offer.origin]) {
            if self.parked.insert(key, offer.clone()).is_none() {
                self.parking_order.push_back(key);
            }
            if self.parking_order.len() > MAX_PARKED {
                let oldest = self.parking_order.pop_front();
                self.is_lossy |= oldest.and_then(|key| self.parked.remove(&key)).is_some();
            }
        }
    }

    fn resync_at(&self) -> Option<u64> {
        match self.summarised {
            _ if !self.is_source => None,
            None => Some(0),
            Some(last) => self.is_lossy.then_some(last + RESYNC),
        }
    }
}

/// The names that an offered path would have when it reached us.
fn offered_names(lightest: &[Tag], link: Tag) -> impl Iterator<Item = Tag> {
    lightest.iter().copied().chain([link])
}

fn rank_offer(offer: &Offer, link: Tag, table: &Table, usage: &Usage, fifo: bool) -> Rank {
    match table.get(&offer.origin) {
        _ if fifo => Rank::default(),
        Some(entry) if entry.is_verified() => entry.rank(),
        _ => usage.rank(offered_names(&offer.lightest, link)),
    }
}

impl Core {
    pub(super) fn take_offers(&mut self, link: LinkId, offers: Vec<Offer>) {
        let Some(inbound) = self.inbound(link).filter(|inbound| inbound.is_source) else {
            return;
        };
        let Some(allowance) = inbound.allowance.checked_sub(offers.len()) else {
            return self.close(link, "it sent more offers than it had credit for");
        };
        inbound.allowance = allowance;
        for offer in offers {
            self.consider(link, offer);
        }
    }

    pub(super) fn take_synced(&mut self, link: LinkId) {
        if let Some(inbound) = self.inbound(link) {
            inbound.all_offered = true;
        }
    }

    /// Whether a link has offered all that it held, and we have fetched what we wanted of it.
    pub(crate) fn is_synced(&mut self, link: LinkId) -> bool {
        let waits = |claim: &Claim| claim.waiting.iter().any(|(waiter, _)| *waiter == link);
        self.links.get_mut(&link).is_some_and(|state| {
            let inbound = &mut state.inbound;
            inbound.is_synced = inbound.is_synced
                || !inbound.is_source
                || inbound.all_offered
                    && inbound.queue.is_empty()
                    && inbound.pending.is_empty()
                    && !self.claims.values().any(waits);
            inbound.is_synced
        })
    }

    fn inbound(&mut self, link: LinkId) -> Option<&mut Inbound> {
        Some(&mut self.links.get_mut(&link)?.inbound)
    }

    /// Has a link's holdings compared with ours again, in a while.
    pub(super) fn note_loss(&mut self, link: LinkId) {
        if let Some(inbound) = self.inbound(link) {
            inbound.is_lossy = true;
        }
    }

    pub(super) fn note_loss_everywhere(&mut self) {
        self.links
            .values_mut()
            .for_each(|state| state.inbound.is_lossy = true);
    }

    /// Queues an offer, if it is worth a fetch.
    pub(super) fn consider(&mut self, link: LinkId, offer: Offer) {
        if self.want(link, &offer).is_none() {
            return;
        }
        let serial = self.next_serial();
        let Some(state) = self.links.get_mut(&link) else {
            return;
        };
        if state.inbound.queue.len() >= MAX_PARKED + OFFER_WINDOW {
            state.inbound.is_lossy = true;
            return;
        }
        let rank = rank_offer(
            &offer,
            state.tag,
            &self.table,
            &self.usage,
            self.settings.fifo,
        );
        state.inbound.queue.push(serial, rank);
        state.inbound.queued.insert(serial, offer);
    }

    /// What to ask for, if anything. An offer that may matter later is put aside.
    fn want(&mut self, link: LinkId, offer: &Offer) -> Option<Want> {
        let tag = self.links.get(&link)?.tag;
        let origin = offer.origin;
        self.correct_revoked(link, offer);
        if self.is_retired(&origin, offer.sequence) {
            return None;
        }
        let whole = Want {
            origin,
            held: None,
            shortest: false,
        };
        if origin == self.handle {
            return self
                .is_unknown_own(offer.sequence, offer.digest)
                .then_some(whole);
        }
        let Some(entry) = self.table.get(&origin) else {
            if !offer
                .former
                .iter()
                .chain([&origin])
                .any(|key| self.is_expected(key))
            {
                self.inbound(link)?.park(offer);
                return None;
            }
            let is_vouched = offer
                .former
                .iter()
                .chain([&origin])
                .any(|key| self.is_vouched(key));
            if !is_vouched && self.would_evict(offered_names(&offer.lightest, tag)) {
                self.counters.declined += 1;
                self.note_loss(link);
                return None;
            }
            return Some(whole);
        };
        let held = &entry.announcement;
        if offer.digest != held.digest {
            if offer.sequence < held.body.sequence {
                self.offer_to(link, &origin);
                return None;
            }
            let is_news = offer.sequence > held.body.sequence
                || offer.digest < held.digest
                || !self.has_equivocated(&held.id);
            return is_news.then_some(whole);
        }
        let spare = Spare {
            link,
            shortest: offer.shortest,
            lightest: offer.lightest.clone(),
        };
        let want = self.better_path(entry, &spare);
        if want.is_none() {
            self.keep_spare(&origin, spare);
        }
        want
    }

    /// The fetch of a path that is clearly better than those that we hold, if `spare` has one.
    pub(super) fn better_path(&self, entry: &Entry, spare: &Spare) -> Option<Want> {
        let held = &entry.announcement;
        let want = |shortest| Want {
            origin: held.handle,
            held: Some(held.digest),
            shortest,
        };
        let (Some(shortest), Some(lightest)) = (entry.shortest(), entry.lightest()) else {
            return Some(want(true));
        };
        if shortest.path.len() > SHORT_ENOUGH.max(usize::from(spare.shortest) + 1) {
            return Some(want(true));
        }
        if self.settings.fifo || !lightest.is_heavy() {
            return None;
        }
        let offered: Vec<Tag> =
            offered_names(&spare.lightest, self.links.get(&spare.link)?.tag).collect();
        self.usage
            .is_clearly_lighter(&offered, &lightest.tags)
            .then(|| want(false))
    }

    fn keep_spare(&mut self, origin: &Handle, spare: Spare) {
        let links = &self.links;
        self.table.update(origin, |entry| {
            entry
                .spares
                .retain(|old| old.link != spare.link && links.contains_key(&old.link));
            if entry.spares.len() < MAX_SPARES {
                entry.spares.push(spare);
            }
        });
    }

    /// Takes up the offers that waited for someone to list these keys.
    pub(super) fn unpark(&mut self, keys: &[Handle]) {
        let mut woken = Vec::new();
        for (&link, state) in &mut self.links {
            if !state.inbound.parked.is_empty() {
                let offers = keys
                    .iter()
                    .filter_map(|key| state.inbound.parked.remove(key));
                woken.extend(offers.map(|offer| (link, offer)));
            }
        }
        self.consider_all(woken);
    }

    pub(super) fn consider_all(&mut self, offers: Vec<(LinkId, Offer)>) {
        for (link, offer) in offers {
            self.consider(link, offer);
        }
    }

    /// Our summary, or our next fetches with more credit.
    pub(super) fn next_request(&mut self, link: LinkId) -> Option<Frame> {
        let now = self.now.steady;
        let inbound = self.inbound(link).filter(|inbound| inbound.is_source)?;
        if inbound.resync_at().is_some_and(|due| due <= now) {
            (inbound.summarised, inbound.is_lossy) = (Some(now), false);
            return Some(Frame::Summary(self.summary()));
        }
        let mut wants = Vec::new();
        while let Some(offer) = self.next_offer(link) {
            wants.extend(self.claim(link, offer));
        }
        let inbound = self.inbound(link)?;
        let credit = OFFER_WINDOW.saturating_sub(inbound.queue.len() + inbound.allowance);
        if wants.is_empty() && credit < OFFER_WINDOW / 2 {
            return None;
        }
        inbound.allowance += credit;
        Some(Frame::Fetch {
            credit: credit as u16,
            wants,
        })
    }

    /// Leaves out what we could use another path for, so that it is offered again.
    fn summary(&mut self) -> Summary {
        let is_settled = |entry: &&Entry| {
            let route = entry.shortest();
            entry.is_verified() && route.is_some_and(|route| route.path.len() <= SHORT_ENOUGH)
        };
        let digests = self
            .table
            .iter()
            .filter(is_settled)
            .map(|entry| entry.announcement.digest);
        Summary::of(
            self.random.random(),
            self.table.len() / BUCKET_SIZE,
            digests,
        )
    }

    fn next_offer(&mut self, link: LinkId) -> Option<Offer> {
        let state = self.links.get_mut(&link)?;
        let Inbound {
            queue,
            queued,
            pending,
            ..
        } = &mut state.inbound;
        if pending.len() >= FETCH_WINDOW {
            return None;
        }
        let (table, usage, fifo) = (&self.table, &self.usage, self.settings.fifo);
        let serial =
            queue.pop(|serial| rank_offer(&queued[&serial], state.tag, table, usage, fifo))?;
        queued.remove(&serial)
    }

    /// Decides to fetch an offer now, unless another link is already being asked.
    fn claim(&mut self, link: LinkId, offer: Offer) -> Option<Want> {
        let want = self.want(link, &offer)?;
        let inbound = &mut self.links.get_mut(&link)?.inbound;
        if let Some(pending) = inbound.pending.get_mut(&offer.origin) {
            pending.next = Some(offer);
            return None;
        }
        if let Some(claim) = self.claims.get_mut(&offer.digest) {
            claim.waiting.retain(|(waiter, _)| *waiter != link);
            claim.waiting.push((link, offer));
            return None;
        }
        let since = self.now.steady;
        if inbound.distrusted_until <= since {
            self.claims.insert(
                offer.digest,
                Claim {
                    link,
                    since,
                    waiting: Vec::new(),
                },
            );
        }
        let pending = Pending {
            want: want.clone(),
            digest: offer.digest,
            next: None,
        };
        inbound.pending.insert(offer.origin, pending);
        Some(want)
    }

    /// The answer to a fetch. One that we did not ask for is not even checked.
    pub(super) fn take_answer(&mut self, link: LinkId, origin: Handle, delivery: Option<Delivery>) {
        let now = self.now.steady;
        let Some(inbound) = self.inbound(link) else {
            return;
        };
        let Some(pending) = inbound.pending.remove(&origin) else {
            return;
        };
        inbound.last_answer = now;
        if let Some(delivery) = delivery {
            self.admit(link, &pending.want, delivery);
        }
        self.release(link, pending.digest);
        if let Some(offer) = pending.next {
            self.consider(link, offer);
        }
    }

    fn release(&mut self, link: LinkId, digest: Digest) {
        if self
            .claims
            .get(&digest)
            .is_some_and(|claim| claim.link == link)
            && let Some(claim) = self.claims.remove(&digest)
        {
            self.consider_all(claim.waiting);
        }
    }

    pub(super) fn release_claims(&mut self, link: LinkId, inbound: Inbound) {
        for pending in inbound.pending.into_values() {
            self.release(link, pending.digest);
        }
    }

    /// Turns to other links for what has been promised for too long.
    pub(super) fn expire_claims(&mut self) {
        let now = self.now.steady;
        let overdue = self
            .claims
            .iter()
            .filter(|(_, claim)| claim.since + PATIENCE <= now);
        let overdue: Vec<_> = overdue
            .map(|(&digest, claim)| (claim.link, claim.since, digest))
            .collect();
        for (link, since, digest) in overdue {
            if let Some(inbound) = self
                .inbound(link)
                .filter(|inbound| inbound.last_answer <= since)
            {
                inbound.distrusted_until = now + DISTRUST;
            }
            self.release(link, digest);
        }
    }

    pub(super) fn has_claims(&self) -> bool {
        !self.claims.is_empty()
    }
}
