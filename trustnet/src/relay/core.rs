//! The relay's state, and the way in and out of it. It has no sockets and no clock.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::time::Duration;

use aws_lc_rs::signature::Ed25519KeyPair;

use super::faults::Faults;
use super::forward::Transit;
use super::limits::{Account, Allowance, Bucket, LANE_RATE, LINK_RATE, Ledger};
use super::loop_test::{LoopReport, LoopTest};
use super::pipe::Pipe;
use super::routes::Destination;
use super::send::{Dialled, Exchange};
use super::serve::Served;
use super::snapshot::Counters;
use super::weights::Weights;
use super::wire::{Digest, Frame};
use super::{Address, Context, LinkId, RelayError};

/// The round trip that each hop of a route is allowed. Every node waits this much longer than the
/// next one does, so only the node before a silent one runs out of time.
pub(super) const HOP_TIMEOUT: Duration = Duration::from_millis(500);

/// A stream ends when its other end has not been heard from for this long.
pub(super) const STREAM_TIMEOUT: Duration = Duration::from_secs(30);

/// How often lists, weights and idle streams are aged.
const SWEEP: Duration = Duration::from_secs(1);

/// Names a stream or a loop test at this node.
pub(crate) type Handle = u64;

/// What the driver must do.
#[derive(Debug)]
pub(crate) enum Action {
    /// Send a frame. It may be dropped if the link is busy.
    Send(LinkId, Vec<u8>),
    /// Hand a new stream to this node's own service.
    Accept(Handle),
    /// A stream may have more to read or more room, or has ended.
    Wake(Handle),
    LoopDone(Handle, LoopReport),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    Transit(Digest),
    Exchange(Digest),
    Dialled(Handle),
    Served(Handle),
}

pub(super) struct Neighbour<V> {
    /// `None` for an observer.
    pub(super) peer: Option<V>,
    pub(super) allowance: Allowance,
    /// The packets that it has left unanswered since its last reply.
    pub(super) misses: u32,
    pub(super) last_reply: Duration,
}

/// One node's part in relaying: as a source, as a relay and as a destination.
pub(crate) struct Relay<V: Address> {
    /// `None` for an observer, which is only ever a source.
    pub(super) me: Option<V>,
    /// Whether we carry the traffic of others.
    pub(super) forwards: bool,
    pub(super) links: BTreeMap<LinkId, Neighbour<V>>,
    observers: Bucket,
    pub(super) faults: Faults<V>,

    pub(super) sender_key: Ed25519KeyPair,
    pub(super) weights: Weights<V>,
    pub(super) destinations: BTreeMap<V, Destination<V>>,
    pub(super) dialled: BTreeMap<Handle, Dialled<V>>,
    pub(super) exchanges: BTreeMap<Digest, Exchange<V>>,
    pub(super) loops: BTreeMap<Handle, LoopTest>,

    pub(super) transits: BTreeMap<Digest, Transit>,
    pub(super) transit_ledger: Ledger,

    pub(super) served: BTreeMap<Handle, Served>,
    /// By sender and the sender's number for the stream.
    pub(super) served_handles: BTreeMap<([u8; 32], u64), Handle>,
    pub(super) served_ledger: Ledger,

    /// A timer may be stale: its owner checks its own deadline.
    timers: BinaryHeap<Reverse<(Duration, Timer)>>,
    next_sweep: Duration,
    last_number: u64,
    pub(super) actions: VecDeque<Action>,
    pub(super) counters: Counters,
}

impl<V: Address> Relay<V> {
    /// `seed` is secret and random. It gives the key that signs our own packets.
    pub(crate) fn new(me: Option<V>, seed: &[u8; 32]) -> Result<Self, RelayError> {
        Ok(Self {
            me,
            forwards: true,
            links: BTreeMap::new(),
            observers: Bucket::default(),
            faults: Faults::new(),
            sender_key: Ed25519KeyPair::from_seed_unchecked(seed).map_err(|_| RelayError::NoKey)?,
            weights: Weights::new(),
            destinations: BTreeMap::new(),
            dialled: BTreeMap::new(),
            exchanges: BTreeMap::new(),
            loops: BTreeMap::new(),
            transits: BTreeMap::new(),
            transit_ledger: Ledger::default(),
            served: BTreeMap::new(),
            served_handles: BTreeMap::new(),
            served_ledger: Ledger::default(),
            timers: BinaryHeap::new(),
            next_sweep: Duration::ZERO,
            last_number: 0,
            actions: VecDeque::new(),
            counters: Counters::default(),
        })
    }

    /// Whether to carry the traffic of others. Streams to our own service arrive either way.
    pub(crate) fn set_forwarding(&mut self, forwards: bool) {
        self.forwards = forwards;
    }

    /// `peer` is `None` for an observer.
    pub(crate) fn link_up(&mut self, cx: &Context<'_, V>, link: LinkId, peer: Option<V>) {
        let neighbour = Neighbour {
            peer: peer.clone(),
            allowance: Allowance::default(),
            misses: 0,
            last_reply: cx.now,
        };
        self.links.insert(link, neighbour);
        if let Some(peer) = peer {
            self.announce(cx, &peer, true);
            self.reconsider_routes();
        }
    }

    pub(crate) fn link_down(&mut self, cx: &Context<'_, V>, link: LinkId) {
        if self
            .links
            .remove(&link)
            .is_some_and(|gone| gone.peer.is_some())
        {
            self.reconsider_routes();
            self.fail_transits_on(cx, link);
            self.abandon_exchanges_on(cx, link);
        }
    }

    /// Takes a frame from a link. One that makes no sense is ignored.
    pub(crate) fn receive(&mut self, cx: &Context<'_, V>, link: LinkId, bytes: &[u8]) {
        let Some(from_member) = self.links.get(&link).map(|from| from.peer.is_some()) else {
            return;
        };
        match Frame::decode(bytes) {
            Some(Frame::Packet { at, packet }) => self.on_packet(cx, link, at, packet, bytes.len()),
            Some(Frame::AskRoute { to, heavy, closed }) => {
                self.on_ask(cx, link, to, &heavy, &closed)
            }
            Some(Frame::Reply { digest, receipt }) if from_member => {
                self.heard_from(cx, link);
                if self
                    .exchanges
                    .get(&digest)
                    .is_some_and(|sent| sent.link == link)
                {
                    self.on_receipt(cx, &digest, receipt);
                } else {
                    self.pass_back(cx, link, &digest, receipt);
                }
            }
            Some(Frame::Fault(fault)) if from_member => self.on_fault(cx, link, fault),
            Some(Frame::Route { to, hops }) if from_member => self.on_offer(cx, link, &to, hops),
            _ => self.counters.bad_frames += 1,
        }
    }

    /// When [`Self::tick`] is next due.
    pub(crate) fn next_deadline(&self) -> Duration {
        let first = self.timers.peek().map(|&Reverse((at, _))| at);
        first.map_or(self.next_sweep, |at| at.min(self.next_sweep))
    }

    pub(crate) fn tick(&mut self, cx: &Context<'_, V>) {
        while let Some(&Reverse((at, timer))) = self.timers.peek()
            && at <= cx.now
        {
            self.timers.pop();
            match timer {
                Timer::Transit(digest) => self.transit_due(cx, &digest),
                Timer::Exchange(digest) => self.exchange_due(cx, &digest),
                Timer::Dialled(handle) => self.pump(cx, handle),
                Timer::Served(handle) => self.answer_if_due(cx, handle),
            }
        }
        if cx.now >= self.next_sweep {
            self.next_sweep = cx.now + SWEEP;
            if self.faults.age(cx.now) | self.weights.forget(cx.now) {
                self.reconsider_routes();
            }
            self.expire_served(cx);
            self.expire_dialled(cx);
        }
    }

    pub(crate) fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// Reads from a stream: `Some(0)` at its end, and `None` if nothing has come yet.
    pub(crate) fn read(
        &mut self,
        cx: &Context<'_, V>,
        stream: Handle,
        buffer: &mut [u8],
    ) -> Result<Option<usize>, RelayError> {
        self.with_pipe(cx, stream, |pipe| {
            let count = pipe.read(buffer);
            (count > 0 || pipe.at_end()).then_some(count)
        })
    }

    /// Writes to a stream, and returns how much there was room for.
    pub(crate) fn write(
        &mut self,
        cx: &Context<'_, V>,
        stream: Handle,
        bytes: &[u8],
    ) -> Result<usize, RelayError> {
        self.with_pipe(cx, stream, |pipe| pipe.write(bytes))?
            .ok_or(RelayError::Ended)
    }

    /// Ends our direction of a stream, and returns whether all of it has arrived.
    pub(crate) fn finish(
        &mut self,
        cx: &Context<'_, V>,
        stream: Handle,
    ) -> Result<bool, RelayError> {
        self.with_pipe(cx, stream, |pipe| {
            pipe.finish();
            pipe.is_flushed()
        })
    }

    /// Lets go of a stream. What our own service wrote is still delivered.
    pub(crate) fn close(&mut self, cx: &Context<'_, V>, stream: Handle) {
        self.close_dialled(cx, stream);
        self.release_served(cx, stream);
    }

    fn with_pipe<T>(
        &mut self,
        cx: &Context<'_, V>,
        stream: Handle,
        act: impl FnOnce(&mut Pipe) -> T,
    ) -> Result<T, RelayError> {
        let dialled = self.dialled.get_mut(&stream).map(|end| &mut end.pipe);
        let pipe = dialled.or(self.served.get_mut(&stream).map(|end| &mut end.pipe));
        let result = act(pipe.ok_or(RelayError::Ended)?);
        self.pump(cx, stream);
        self.answer_if_due(cx, stream);
        Ok(result)
    }

    /// A number that has not been used as a handle or a serial.
    pub(super) fn fresh_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub(super) fn send(&mut self, link: LinkId, frame: &Frame<V>) {
        if self.links.contains_key(&link) {
            self.actions.push_back(Action::Send(link, frame.encode()));
        }
    }

    pub(super) fn set_timer(&mut self, at: Duration, timer: Timer) {
        self.timers.push(Reverse((at, timer)));
    }

    /// The members that we have a working link to.
    pub(super) fn peers(&self) -> impl DoubleEndedIterator<Item = (LinkId, &V)> {
        let links = self.links.iter();
        links.filter_map(|(&link, neighbour)| Some((link, neighbour.peer.as_ref()?)))
    }

    /// The newest link to a member.
    pub(super) fn link_to(&self, member: &V) -> Option<LinkId> {
        self.peers()
            .rfind(|&(_, peer)| peer == member)
            .map(|(link, _)| link)
    }

    /// Charges traffic to its link and lane, unless they have had their share.
    pub(super) fn charge(
        &mut self,
        now: Duration,
        link: LinkId,
        lane: usize,
        cost: u32,
    ) -> Option<Account> {
        let Neighbour {
            peer, allowance, ..
        } = self.links.get_mut(&link)?;
        let (whole, group, member) = match peer {
            Some(_) => (&mut allowance.whole, Some(link), lane as u64),
            None => (&mut self.observers, None, link),
        };
        let allowed =
            allowance.lanes[lane].take(now, cost, LANE_RATE) && whole.take(now, cost, LINK_RATE);
        allowed.then_some(Account { group, member })
    }

    pub(super) fn admit_fault(&mut self, cx: &Context<'_, V>, link: LinkId) -> bool {
        let from = self.links.get_mut(&link);
        from.is_some_and(|from| from.allowance.take_fault(cx.now))
    }
}
