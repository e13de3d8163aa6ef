//! The receiving half of a link: when to take up an offer, and from whom.

mod synced;

use std::collections::{BTreeMap, HashMap, VecDeque};

use rand::RngExt;

use super::choose::{SHORT_ENOUGH, offered_names};
use super::schedule::{Queue, Rank, Usage};
use super::table::{Entry, Table};
use super::{Core, Link, LinkId, pace};
use crate::digest::Digest;
use crate::identity::Handle;
use crate::limits::{FETCH_WINDOW, OFFER_WINDOW};
use crate::wire::{Delivery, Frame, Offer, Summary, Tag, Want};

/// Offers kept, on each link, while we wait for someone to list their origin.
const MAX_PARKED: usize = 4096;

/// Offers kept from a paced link whose window has overflowed. The rest is room for better ones.
const KEPT_WHILE_PACED: usize = OFFER_WINDOW * 3 / 4;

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
    deposit: u64,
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
    /// Whether offers were left waiting for the allowance when we last looked.
    is_held_back: bool,
    first_paced: Option<u64>,
    /// Whether the peer has finished answering our last summary.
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

    pub(super) fn park(&mut self, offer: &Offer) {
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

    /// Whether any link is, or was a moment ago, held back by its allowance.
    pub(crate) fn is_pacing(&self) -> bool {
        self.links.values().any(|state| state.inbound.is_held_back)
    }

    /// Offers that were parked can overfill a window, and then no better one could be sent.
    pub(super) fn shed_offers(&mut self) {
        let (table, usage) = (&self.table, &self.usage);
        for Link { inbound, tag, .. } in self.links.values_mut() {
            if inbound.is_held_back && inbound.queue.len() > OFFER_WINDOW {
                let rank = |offer: &Offer| rank_offer(offer, *tag, table, usage, false);
                let ranked = inbound.queued.iter();
                let mut ranked: Vec<_> = ranked.map(|(&at, offer)| (rank(offer), at)).collect();
                ranked.sort_unstable();
                for (_, serial) in ranked.into_iter().skip(KEPT_WHILE_PACED) {
                    inbound.queue.remove(serial);
                    inbound.queued.remove(&serial);
                    self.counters.declined += 1;
                }
                inbound.is_lossy = true;
            }
        }
    }

    pub(super) fn inbound(&mut self, link: LinkId) -> Option<&mut Inbound> {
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
            inbound.all_offered = false;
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
        let is_paced = self.is_paced(self.links.get(&link)?);
        let state = self.links.get_mut(&link)?;
        let Inbound {
            queue,
            queued,
            pending,
            is_held_back,
            first_paced,
            ..
        } = &mut state.inbound;
        *is_held_back = is_paced && !queue.is_empty();
        *first_paced = first_paced.or(is_paced.then_some(self.now.steady));
        if is_paced || pending.len() >= FETCH_WINDOW {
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
        let Link { inbound, peer, .. } = self.links.get_mut(&link)?;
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
        let deposit = pace::deposit(&offer);
        self.pace.charge(&peer.as_ref()?.name, deposit, since);
        let pending = Pending {
            want: want.clone(),
            digest: offer.digest,
            deposit,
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
            self.admit(link, &pending.want, pending.deposit, delivery);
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
