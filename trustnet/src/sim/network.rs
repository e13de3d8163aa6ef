//! Simulated time, and links that behave like TCP: in order, at a limited rate, late after a loss.

use std::collections::BTreeMap;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Scenario;
use crate::gossip::{LinkId, Now};
use crate::wire::Frame;

/// Simulated microseconds since the start.
pub(super) type Time = u64;

pub(super) const MILLISECOND: Time = 1000;
pub(super) const SECOND: Time = 1000 * MILLISECOND;

/// The Unix time at which every run starts.
const EPOCH: Time = 1_800_000_000 * SECOND;

/// The payload of one packet, and what IP, TCP and an acknowledgment add to it.
const PACKET: u64 = 1448;
const PACKET_OVERHEAD: u64 = 2 * 52;

/// What TLS adds to each write.
const RECORD_OVERHEAD: u64 = 22;

/// A TCP and TLS handshake with the greeting, in each direction.
const HANDSHAKE_BYTES: u64 = 2500;

/// The least time after which TCP sends a packet again.
const RETRANSMISSION: Time = 200 * MILLISECOND;

pub(super) fn clock(time: Time) -> Now {
    Now {
        wall: EPOCH + time,
        steady: time / MILLISECOND,
    }
}

pub(super) enum Event {
    Start(usize),
    Crash {
        node: usize,
        loses_state: bool,
    },
    Timeout(usize),
    /// Every honest node changes its payload.
    Update,
    Heal,
    Connect(usize, usize),
    Writable(LinkId),
    Arrive(LinkId, Vec<Frame>),
}

/// One direction of a connection. Its number is the sender's [`LinkId`], and the receiver's is
/// that with the last bit flipped.
pub(super) struct Pipe {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) is_open: bool,
    pub(super) is_busy: bool,
    delay: Time,
    last_arrival: Time,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub(super) frames: u64,
    pub(super) bytes: u64,
}

pub(super) struct Network {
    pub(super) time: Time,
    pub(super) pipes: Vec<Pipe>,
    /// Sent plus received, for each node.
    pub(super) traffic: Vec<Traffic>,
    pub(super) delay: Time,
    events: BTreeMap<(Time, u64), Event>,
    scheduled: u64,
    random: Xoshiro256PlusPlus,
    loss: f64,
    bandwidth: u64,
}

impl Network {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self {
            time: 0,
            pipes: Vec::new(),
            traffic: vec![Traffic::default(); scenario.topology.nodes()],
            delay: scenario.delay.as_micros() as Time,
            events: BTreeMap::new(),
            scheduled: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(scenario.seed.rotate_left(32)),
            loss: scenario.loss,
            bandwidth: scenario.bandwidth,
        }
    }

    pub(super) fn schedule(&mut self, time: Time, event: Event) {
        self.scheduled += 1;
        self.events
            .insert((time.max(self.time), self.scheduled), event);
    }

    pub(super) fn next_event(&mut self) -> Option<Event> {
        let ((time, _), event) = self.events.pop_first()?;
        self.time = time;
        Some(event)
    }

    pub(super) fn pipe(&mut self, link: LinkId) -> &mut Pipe {
        &mut self.pipes[link as usize]
    }

    /// Returns `a`'s number for the new connection. A liar's links have no delay, which helps it.
    pub(super) fn connect(&mut self, a: usize, b: usize, is_instant: bool) -> LinkId {
        let delay = if is_instant {
            0
        } else {
            self.delay / 2 + self.random.random_range(0..=self.delay)
        };
        for (from, to) in [(a, b), (b, a)] {
            self.pipes.push(Pipe {
                from,
                to,
                is_open: true,
                is_busy: false,
                delay,
                last_arrival: 0,
            });
            self.traffic[from].bytes += 2 * HANDSHAKE_BYTES;
        }
        self.pipes.len() as LinkId - 2
    }

    /// Sends one write's worth of frames. The pipe is busy until they have left.
    pub(super) fn send(&mut self, link: LinkId, frames: Vec<Frame>, size: u64) {
        let pipe = &mut self.pipes[link as usize];
        let packets = (size + RECORD_OVERHEAD).div_ceil(PACKET);
        let (mut sent, mut most_losses) = (packets, 0);
        for _ in 0..packets {
            let losses = (0..)
                .take_while(|_| self.random.random_bool(self.loss))
                .count() as u64;
            sent += losses;
            most_losses = most_losses.max(losses);
        }
        let bytes = (size + RECORD_OVERHEAD) * sent / packets + sent * PACKET_OVERHEAD;
        let left = self.time + (bytes * SECOND).div_ceil(self.bandwidth);
        let arrival = left + pipe.delay + most_losses * (RETRANSMISSION + 2 * pipe.delay);
        pipe.last_arrival = pipe.last_arrival.max(arrival);
        pipe.is_busy = true;
        for node in [pipe.from, pipe.to] {
            self.traffic[node].frames += frames.len() as u64;
            self.traffic[node].bytes += bytes;
        }
        let arrival = pipe.last_arrival;
        self.schedule(left, Event::Writable(link));
        self.schedule(arrival, Event::Arrive(link, frames));
    }
}
