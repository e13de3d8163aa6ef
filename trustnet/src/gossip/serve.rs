//! The sending half of a link: what to offer and deliver, and in which order.

use std::collections::{BTreeSet, HashMap};

use super::schedule::{Queue, Rank};
use super::table::{Entry, Table};
use super::{Core, LinkId};
use crate::identity::{Handle, NodeId};
use crate::limits::{FETCH_WINDOW, MAX_HOPS, OFFER_WINDOW};
use crate::wire::{Delivery, Frame, Summary, Want};

/// Milliseconds that must pass between two summaries, each of which costs a pass over the table.
const SUMMARY_GAP: u64 = 10_000;

/// Milliseconds between two frames of offers. Gathering them saves more than they weigh in headers.
const OFFER_GAP: u64 = 20;

/// Offers in one frame, so that a backlog of them delays no delivery for long.
const OFFER_BATCH: usize = 32;

/// Offers queued for all observers together, about 100 MB. Beyond it the slowest is dropped.
const MAX_OBSERVER_BACKLOG: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Outbound {
    /// When the last summary came. A peer that sends none gets no offers.
    summarised: Option<u64>,
    /// How many more offers may go before we say that the peer has had what it lacked.
    sync_left: Option<usize>,
    credit: usize,
    next_offers: u64,
    was_offering: bool,
    offers: Queue,
    fetches: Queue,
    wants: HashMap<u64, Want>,
    gone: Vec<Handle>,
    pub(super) revocations: BTreeSet<Handle>,
}

impl Outbound {
    pub(super) fn new(revocations: BTreeSet<Handle>) -> Self {
        Self {
            credit: OFFER_WINDOW,
            revocations,
            ..Self::default()
        }
    }

    pub(super) fn forget(&mut self, serial: u64) {
        self.offers.remove(serial);
    }
}

fn rank(entry: Option<&Entry>, fifo: bool) -> Rank {
    entry.filter(|_| !fifo).map(Entry::rank).unwrap_or_default()
}

fn pop(queue: &mut Queue, table: &Table, fifo: bool) -> Option<u64> {
    queue.pop(|serial| rank(table.by_serial(serial), fifo))
}

impl Core {
    fn outbound(&mut self, link: LinkId) -> Option<&mut Outbound> {
        Some(&mut self.links.get_mut(&link)?.outbound)
    }

    /// Offers everything in the buckets in which the peer's holdings differ from ours.
    pub(super) fn take_summary(&mut self, link: LinkId, theirs: &Summary) {
        let Some(state) = self
            .links
            .get_mut(&link)
            .filter(|_| self.settings.member.is_some())
        else {
            return;
        };
        let outbound = &mut state.outbound;
        if outbound
            .summarised
            .is_some_and(|last| self.now.steady < last + SUMMARY_GAP)
        {
            return;
        }
        outbound.summarised = Some(self.now.steady);
        let digests = self.table.iter().map(|entry| entry.announcement.digest);
        let ours = Summary::of(theirs.salt, theirs.buckets.len(), digests);
        for entry in self.table.iter() {
            let bucket = ours.bucket(entry.announcement.digest);
            if ours.buckets[bucket] != theirs.buckets[bucket] {
                outbound
                    .offers
                    .push(entry.serial, rank(Some(entry), self.settings.fifo));
            }
        }
        // One more, for our own announcement if it is still to come.
        outbound.sync_left = Some(outbound.offers.len() + 1);
        self.shed_observers();
    }

    pub(super) fn shed_observers(&mut self) {
        loop {
            let observers = self.links.iter().filter(|(_, state)| state.peer.is_none());
            let backlogs = observers.map(|(&link, state)| (state.outbound.offers.len(), link));
            let total: usize = backlogs.clone().map(|(backlog, _)| backlog).sum();
            match backlogs.max() {
                Some((_, link)) if total > MAX_OBSERVER_BACKLOG => {
                    self.close(link, "it reads too slowly")
                }
                _ => return,
            }
        }
    }

    pub(super) fn take_fetch(&mut self, link: LinkId, credit: u16, wants: Vec<Want>) {
        let Some(state) = self.links.get_mut(&link) else {
            return;
        };
        let outbound = &mut state.outbound;
        if outbound.wants.len() + outbound.gone.len() + wants.len() > FETCH_WINDOW {
            return self.close(link, "it sent more fetches than the window allows");
        }
        outbound.credit = OFFER_WINDOW.min(outbound.credit + usize::from(credit));
        for want in wants {
            match self.table.get(&want.origin) {
                Some(entry) => {
                    outbound
                        .fetches
                        .push(entry.serial, rank(Some(entry), self.settings.fifo));
                    outbound.wants.insert(entry.serial, want);
                }
                None => outbound.gone.push(want.origin),
            }
        }
    }

    /// Offers an entry to the links that `is_meant` picks.
    fn offer(&mut self, origin: &Handle, is_meant: impl Fn(LinkId, &Outbound, u64) -> bool) {
        let Some(entry) = self.table.get(origin) else {
            return;
        };
        let rank = rank(Some(entry), self.settings.fifo);
        for (&link, state) in &mut self.links {
            if state.outbound.summarised.is_some() && is_meant(link, &state.outbound, entry.serial)
            {
                state.outbound.offers.push(entry.serial, rank.clone());
            }
        }
    }

    pub(super) fn offer_to(&mut self, link: LinkId, origin: &Handle) {
        self.offer(origin, |other, _, _| other == link);
    }

    pub(super) fn offer_to_all(&mut self, origin: &Handle, source: Option<LinkId>) {
        self.offer(origin, |link, _, _| Some(link) != source);
    }

    /// Moves an entry whose rank has fallen forward in the queues that it is in.
    pub(super) fn promote(&mut self, origin: &Handle) {
        self.offer(origin, |_, outbound, serial| {
            outbound.offers.contains(serial)
        });
    }

    /// When offers that are being gathered are due.
    pub(super) fn offers_due(&self) -> Option<u64> {
        let all = self.links.values().map(|state| &state.outbound);
        all.filter(|outbound| !outbound.offers.is_empty() && outbound.next_offers > self.now.steady)
            .map(|outbound| outbound.next_offers)
            .min()
    }

    /// Offers and deliveries take turns, so that neither can starve the other.
    pub(super) fn next_reply(&mut self, link: LinkId) -> Option<Frame> {
        let outbound = self.outbound(link)?;
        if let Some(origin) = outbound.gone.pop() {
            return Some(Frame::Gone(origin));
        }
        let frame = if outbound.was_offering {
            self.next_delivery(link).or_else(|| self.next_offers(link))
        } else {
            self.next_offers(link).or_else(|| self.next_delivery(link))
        };
        self.outbound(link)?.was_offering =
            matches!(frame, Some(Frame::Offers(_) | Frame::Revocation(_)));
        frame
    }

    fn next_offers(&mut self, link: LinkId) -> Option<Frame> {
        if let Some(key) = self.outbound(link)?.revocations.pop_first() {
            return self.revoked.get(&key).cloned().map(Frame::Revocation);
        }
        let outbound = &mut self.links.get_mut(&link)?.outbound;
        let is_done = |left: &mut usize| *left == 0 || outbound.offers.is_empty();
        if self.table.get(&self.handle).is_some() && outbound.sync_left.take_if(is_done).is_some() {
            return Some(Frame::Synced);
        }
        if self.now.steady < outbound.next_offers && outbound.offers.len() < OFFER_BATCH {
            return None;
        }
        let mut offers = Vec::new();
        while offers.len() < OFFER_BATCH.min(outbound.credit)
            && let Some(serial) = pop(&mut outbound.offers, &self.table, self.settings.fifo)
        {
            offers.extend(self.table.by_serial(serial).and_then(Entry::offer));
        }
        if offers.is_empty() {
            return None;
        }
        outbound.credit -= offers.len();
        outbound.next_offers = self.now.steady + OFFER_GAP;
        outbound.sync_left = outbound
            .sync_left
            .map(|left| left.saturating_sub(offers.len()));
        Some(Frame::Offers(offers))
    }

    fn next_delivery(&mut self, link: LinkId) -> Option<Frame> {
        let state = self.links.get_mut(&link)?;
        let serial = pop(&mut state.outbound.fetches, &self.table, self.settings.fifo)?;
        let want = state.outbound.wants.remove(&serial)?;
        let peer = state.peer.clone();
        Some(
            self.delivery(&want, peer.as_ref())
                .map_or(Frame::Gone(want.origin), Frame::Deliver),
        )
    }

    fn delivery(&self, want: &Want, peer: Option<&NodeId>) -> Option<Delivery> {
        let (name, key) = self.settings.member.as_ref()?;
        let entry = self.table.get(&want.origin)?;
        let route = if want.shortest {
            entry.shortest()
        } else {
            entry.lightest()
        };
        let route = route.filter(|route| route.path.len() < MAX_HOPS)?;
        let digest = entry.announcement.digest;
        let sign = |next: &NodeId| route.path.next_hop(digest, name, key, next).ok();
        let hop = match (peer, route.for_observers.get()) {
            (Some(peer), _) => sign(peer)?,
            (None, Some(hop)) => (**hop).clone(),
            (None, None) => {
                let hop = sign(&NodeId::observer())?;
                route.for_observers.get_or_init(|| Box::new(hop.clone()));
                hop
            }
        };
        Some(Delivery {
            origin: want.origin,
            announcement: (want.held != Some(digest)).then(|| entry.announcement.clone()),
            path: route.path.with(hop),
        })
    }
}
