//! A relay's part: passing packets on and receipts back, over its own links only.

use std::time::Duration;

use super::core::{HOP_TIMEOUT, Relay, Timer};
use super::limits::{self, Account, MAX_TRANSITS};
use super::receipt::is_probe;
use super::wire::{self, Digest, Frame, Outcome, Packet, Receipt};
use super::{Address, Context, LinkId};

/// A neighbour is reported after leaving this many packets unanswered, with no reply at all since
/// they were sent. An honest one answers even what it refuses, so no flood can frame it.
const MISSES_BEFORE_REPORT: u32 = 3;

/// Where the receipt for a packet goes.
#[derive(Clone, Copy)]
pub(super) struct ReturnPath {
    pub(super) link: LinkId,
    pub(super) digest: Digest,
    /// Our place on the route.
    pub(super) at: u8,
}

/// A packet that we have passed on.
pub(super) struct Transit {
    back: ReturnPath,
    onward: LinkId,
    probes: u32,
    account: Account,
    sent: Duration,
    deadline: Duration,
}

/// How long to wait for the receipt of a packet that has `hops` links still to cross.
pub(super) fn patience(hold_ms: u16, hops: usize) -> Duration {
    Duration::from_millis(hold_ms.into()) + HOP_TIMEOUT * hops as u32
}

impl<V: Address> Relay<V> {
    pub(super) fn on_packet(
        &mut self,
        cx: &Context<'_, V>,
        link: LinkId,
        at: u8,
        packet: Packet<V>,
        size: usize,
    ) {
        let digest = wire::hash(&packet);
        let back = ReturnPath { link, digest, at };
        let (before, rest) = packet.body.route.split_at(at.into());
        let peer = self.links.get(&link).and_then(|from| from.peer.as_ref());
        if self.me.as_ref() != rest.first() || (at > 0 && peer != before.last()) {
            return self.refuse(back);
        }
        let lane = limits::lane(before.iter().nth_back(1).map(|hop| wire::hash(hop)[0]));
        let Some(account) = self.charge(cx.now, link, lane, 1 + (size / 1024) as u32) else {
            return self.refuse(back);
        };
        let Some(next) = rest.get(1) else {
            return self.serve(cx, back, account, packet);
        };
        if !self.forwards {
            return self.conclude(cx, back, Outcome::Closed);
        }
        let Some(onward) = self.link_to(next) else {
            self.announce(cx, next, false);
            return self.conclude(cx, back, Outcome::Stuck);
        };
        if self.transits.contains_key(&digest)
            || !self.transit_ledger.reserve(account, &MAX_TRANSITS)
        {
            return self.refuse(back);
        }
        let transit = Transit {
            back,
            onward,
            probes: packet.body.probes,
            account,
            sent: cx.now,
            deadline: cx.now + patience(packet.body.hold_ms, rest.len() - 1),
        };
        self.set_timer(transit.deadline, Timer::Transit(digest));
        self.transits.insert(digest, transit);
        self.counters.packets_forwarded += 1;
        self.counters.bytes_forwarded += size as u64;
        self.send(onward, &Frame::Packet { at: at + 1, packet });
    }

    pub(super) fn pass_back(
        &mut self,
        cx: &Context<'_, V>,
        from: LinkId,
        digest: &Digest,
        receipt: Option<Receipt>,
    ) {
        let Some(Transit { back, probes, .. }) = self.take_transit(digest, |t| t.onward == from)
        else {
            return;
        };
        match receipt.filter(|receipt| receipt.is_plausible(back.at, probes)) {
            None => self.conclude(cx, back, Outcome::Stuck),
            Some(receipt) if is_probe(probes, back.at.into()) => {
                self.reply(back, receipt.sign(digest, back.at, cx.notary));
            }
            receipt => self.reply(back, receipt),
        }
    }

    pub(super) fn transit_due(&mut self, cx: &Context<'_, V>, digest: &Digest) {
        if let Some(transit) = self.take_transit(digest, |t| t.deadline <= cx.now) {
            self.missed(cx, transit.onward, transit.sent);
            self.conclude(cx, transit.back, Outcome::Stuck);
        }
    }

    pub(super) fn fail_transits_on(&mut self, cx: &Context<'_, V>, link: LinkId) {
        let failed = self
            .transits
            .extract_if(.., |_, transit| transit.onward == link);
        for (_, transit) in failed.collect::<Vec<_>>() {
            self.transit_ledger.release(transit.account);
            self.conclude(cx, transit.back, Outcome::Stuck);
        }
    }

    fn take_transit(
        &mut self,
        digest: &Digest,
        test: impl Fn(&Transit) -> bool,
    ) -> Option<Transit> {
        self.transits.get(digest).filter(|transit| test(transit))?;
        let transit = self.transits.remove(digest)?;
        self.transit_ledger.release(transit.account);
        Some(transit)
    }

    /// Notes that a neighbour did not answer a packet that was `sent` then.
    pub(super) fn missed(&mut self, cx: &Context<'_, V>, link: LinkId, sent: Duration) {
        let Some(neighbour) = self.links.get_mut(&link).filter(|n| n.last_reply <= sent) else {
            return;
        };
        neighbour.misses = neighbour.misses.saturating_add(1);
        if neighbour.misses >= MISSES_BEFORE_REPORT
            && let Some(peer) = neighbour.peer.clone()
        {
            self.announce(cx, &peer, false);
        }
    }

    pub(super) fn heard_from(&mut self, cx: &Context<'_, V>, link: LinkId) {
        let Some(neighbour) = self.links.get_mut(&link) else {
            return;
        };
        neighbour.last_reply = cx.now;
        if std::mem::take(&mut neighbour.misses) >= MISSES_BEFORE_REPORT
            && let Some(peer) = neighbour.peer.clone()
        {
            self.announce(cx, &peer, true);
        }
    }

    /// Answers a packet in our own name.
    pub(super) fn conclude(&mut self, cx: &Context<'_, V>, back: ReturnPath, outcome: Outcome) {
        self.reply(
            back,
            Receipt::new(outcome).sign(&back.digest, back.at, cx.notary),
        );
    }

    /// Turns a packet down without the cost of a signature.
    pub(super) fn refuse(&mut self, back: ReturnPath) {
        self.counters.packets_refused += 1;
        self.reply(back, None);
    }

    fn reply(&mut self, back: ReturnPath, receipt: Option<Receipt>) {
        let digest = back.digest;
        self.send(back.link, &Frame::Reply { digest, receipt });
    }
}
