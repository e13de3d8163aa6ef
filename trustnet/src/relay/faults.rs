//! Fault announcements, and the grey and black lists that they fill (the Byzantizer).
//!
//! A node may report only a link of its own, and only for what it saw itself: the link is down, or
//! the peer has gone silent. So every listed link has really failed, or has a liar at one end.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::core::Relay;
use super::wire::{Fault, Frame};
use super::{Address, Context, LinkId};

/// A reported link is at first only avoided, while the news spreads and a short outage heals.
const GREY: Duration = Duration::from_secs(10);

/// How long after a report the link is tried again, if the report is not withdrawn.
const LISTED: Duration = Duration::from_secs(300);

/// How far a reporter's clock may be ahead of ours, in seconds.
const MAX_SKEW: u64 = 120;

/// The reports that are held, in all and from one reporter.
const MAX_REPORTS: usize = 4096;
const MAX_REPORTS_EACH: usize = 64;

/// Which list a link is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum List {
    /// Used only if every other route is much longer.
    Grey,
    /// Not used.
    Black,
}

struct Report {
    issued: u64,
    heard: Duration,
    ends: Duration,
    /// `None` once it is withdrawn or over. It is still kept, so that it cannot be replayed.
    list: Option<List>,
}

/// The latest report by each reporter on each of its peers.
pub(super) struct Faults<V>(BTreeMap<V, BTreeMap<V, Report>>);

impl<V: Address> Faults<V> {
    pub(super) fn new() -> Self {
        Self(BTreeMap::new())
    }

    fn get(&self, reporter: &V, peer: &V) -> Option<&Report> {
        self.0.get(reporter)?.get(peer)
    }

    /// Each listed link as its reporter, its other end, its list, and when it leaves the lists.
    pub(super) fn listed(&self) -> impl Iterator<Item = (&V, &V, List, Duration)> {
        self.0.iter().flat_map(|(reporter, reports)| {
            let reports = reports.iter();
            reports.filter_map(move |(peer, r)| Some((reporter, peer, r.list?, r.ends)))
        })
    }

    /// The worst list that either end has put the link on.
    pub(super) fn list_of(&self, a: &V, b: &V) -> Option<List> {
        let list = |reporter, peer| self.get(reporter, peer)?.list;
        list(a, b).max(list(b, a))
    }

    fn is_news(&self, fault: &Fault<V>, unix_time: u64) -> bool {
        let oldest = unix_time.saturating_sub(LISTED.as_secs());
        let has_room = || {
            self.0.get(&fault.reporter).map_or(0, BTreeMap::len) < MAX_REPORTS_EACH
                && self.0.values().map(BTreeMap::len).sum::<usize>() < MAX_REPORTS
        };
        let held = self.get(&fault.reporter, &fault.peer);
        (oldest + 1..=unix_time + MAX_SKEW).contains(&fault.issued)
            && held.map_or_else(has_room, |held| fault.issued > held.issued)
    }

    fn insert(&mut self, fault: &Fault<V>, cx: &Context<'_, V>) {
        let age = Duration::from_secs(cx.unix_time.saturating_sub(fault.issued));
        let report = Report {
            issued: fault.issued,
            heard: cx.now,
            ends: cx.now + LISTED.saturating_sub(age),
            list: (!fault.healed).then_some(List::Grey),
        };
        let reports = self.0.entry(fault.reporter.clone()).or_default();
        reports.insert(fault.peer.clone(), report);
    }

    /// Moves links from list to list, and returns whether any moved.
    pub(super) fn age(&mut self, now: Duration) -> bool {
        let mut moved = false;
        self.0.retain(|_, reports| {
            reports.retain(|_, report| {
                let list = match report.list {
                    _ if now >= report.ends => None,
                    Some(List::Grey) if now >= report.heard + GREY => Some(List::Black),
                    list => list,
                };
                moved |= std::mem::replace(&mut report.list, list) != list;
                now < report.ends + Duration::from_secs(MAX_SKEW)
            });
            !reports.is_empty()
        });
        moved
    }
}

impl<V: Address> Relay<V> {
    /// Tells everyone that our link to `peer` has failed or healed, unless they know.
    pub(super) fn announce(&mut self, cx: &Context<'_, V>, peer: &V, healed: bool) {
        let Some(me) = &self.me else { return };
        let held = self.faults.get(me, peer);
        let is_listed = held.is_some_and(|report| report.list.is_some());
        if is_listed != healed || !(healed || cx.graph.is_certified(me, peer)) {
            return;
        }
        let issued = held.map_or(0, |report| report.issued + 1).max(cx.unix_time);
        // Each report is a second later than the last, so a flapping link would run ahead.
        if !healed && issued > cx.unix_time {
            return;
        }
        let mut fault = Fault {
            reporter: me.clone(),
            peer: peer.clone(),
            issued,
            healed,
            signature: Vec::new(),
        };
        if let Some(signature) = cx.notary.sign(&fault.signed_bytes()) {
            fault.signature = signature;
            self.spread(cx, fault, None);
        }
    }

    pub(super) fn on_fault(&mut self, cx: &Context<'_, V>, from: LinkId, fault: Fault<V>) {
        // Only verified reporters count, as invented ones could report without end.
        if self.faults.is_news(&fault, cx.unix_time)
            && cx.graph.is_verified(&fault.reporter)
            && cx.graph.is_certified(&fault.reporter, &fault.peer)
            && self.admit_fault(cx, from)
            && cx
                .notary
                .verify(&fault.reporter, &fault.signed_bytes(), &fault.signature)
        {
            self.spread(cx, fault, Some(from));
        }
    }

    fn spread(&mut self, cx: &Context<'_, V>, fault: Fault<V>, from: Option<LinkId>) {
        self.faults.insert(&fault, cx);
        self.reconsider_routes();
        if self.me.is_some() {
            let others = self.links.keys().filter(|&&link| Some(link) != from);
            let frame = Frame::Fault(fault);
            for link in others.copied().collect::<Vec<_>>() {
                self.send(link, &frame);
            }
        }
    }
}
