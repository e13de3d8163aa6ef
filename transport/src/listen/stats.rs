//! What the listeners have seen.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::connections::Connections;
use crate::Protocol;

/// Counts since the listeners were opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct ListenerStats {
    /// Messages received over UDP.
    pub udp: u64,
    /// Messages received over TCP.
    pub tcp: u64,
    /// Messages received over TLS.
    pub tls: u64,
    /// Messages received over HTTPS.
    pub https: u64,
    /// Messages received over QUIC.
    pub quic: u64,
    /// Messages that were not well-formed requests.
    pub malformed: u64,
    /// Queries turned away because too many others were being looked up.
    pub overloaded: u64,
    /// UDP replies that the system would not send.
    pub unsent: u64,
    /// Connections closed to make room for others.
    pub evicted: u64,
    /// Connections that are open now.
    pub connections: u64,
}

#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(super) fn add(&self, count: u64) {
        if count > 0 {
            self.0.fetch_add(count, Relaxed);
        }
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// On cache lines of their own, away from what every query reads.
#[derive(Default)]
#[repr(align(64))]
pub(super) struct Counters {
    received: [Counter; 5],
    pub(super) malformed: Counter,
    pub(super) overloaded: Counter,
    pub(super) unsent: Counter,
}

impl Counters {
    #[inline]
    pub(super) fn received(&self, protocol: Protocol) -> &Counter {
        &self.received[protocol as usize]
    }

    pub(super) fn read(&self, connections: &Connections) -> ListenerStats {
        let (connections, evicted) = connections.open_and_evicted();
        ListenerStats {
            udp: self.received(Protocol::Udp).get(),
            tcp: self.received(Protocol::Tcp).get(),
            tls: self.received(Protocol::Tls).get(),
            https: self.received(Protocol::Https).get(),
            quic: self.received(Protocol::Quic).get(),
            malformed: self.malformed.get(),
            overloaded: self.overloaded.get(),
            unsent: self.unsent.get(),
            evicted,
            connections,
        }
    }
}
