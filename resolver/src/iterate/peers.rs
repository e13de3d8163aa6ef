//! What is known of each server address: its speed, its EDNS support and its cookie.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use transport::ClientCookie;

use super::exchange::Extensions;

/// Addresses remembered, at about 200 bytes each. A busy resolver meets some ten thousand an hour.
const MAX_PEERS: usize = 20_000;
/// Seconds after which what was measured is forgotten, so that a mended server is used again.
const MEMORY: u32 = 900;
/// The wait for a server never heard from: enough for a round trip to another continent.
const FIRST_WAIT: Duration = Duration::from_millis(400);
/// Below this, a pause in scheduling would look like a lost packet.
const MIN_WAIT: Duration = Duration::from_millis(100);
const MAX_WAIT: Duration = Duration::from_secs(2);
/// An unknown server is taken to be this fast, so that it gets tried before a distant one.
const UNKNOWN_RTT: Duration = Duration::from_millis(50);
/// Each loss in a row doubles the wait, until the doubling no longer matters.
const MAX_LOSSES: u8 = 5;

pub(crate) struct Peers(Cache<SocketAddr, Arc<Mutex<Peer>>>);

pub(super) struct Peer {
    /// The smoothed round-trip time and its variation (RFC 6298).
    rtt: Option<(Duration, Duration)>,
    losses: u8,
    pub(super) extensions: Extensions,
    pub(super) cookie: ClientCookie,
    since: u32,
}

impl Peers {
    pub(crate) fn new() -> Self {
        Self(Cache::new(MAX_PEERS))
    }

    pub(super) fn get(&self, address: SocketAddr, now: u32) -> Arc<Mutex<Peer>> {
        let known = self.0.get(&address);
        let known = known.filter(|peer| now.saturating_sub(peer.lock().since) < MEMORY);
        known.unwrap_or_else(|| {
            let peer = Arc::new(Mutex::new(Peer::new(now)));
            self.0.insert(address, peer.clone());
            peer
        })
    }
}

impl Peer {
    fn new(now: u32) -> Self {
        Self {
            rtt: None,
            losses: 0,
            extensions: Extensions::Cookie,
            cookie: ClientCookie::random(),
            since: now,
        }
    }

    /// The time that a reply is expected to take. Losses count heavily.
    pub(super) fn cost(&self) -> Duration {
        match self.losses {
            0 => self.rtt.map_or(UNKNOWN_RTT, |(rtt, _)| rtt),
            losses => self.wait(0) * u32::from(losses),
        }
    }

    pub(super) fn is_losing(&self) -> bool {
        self.losses > 1
    }

    /// How long to wait for a reply, after `sent` unanswered copies of the query.
    pub(super) fn wait(&self, sent: u8) -> Duration {
        let base = self.rtt.map_or(FIRST_WAIT, |(rtt, spread)| {
            (rtt + spread * 4).max(rtt + MIN_WAIT)
        });
        (base * (1 << sent.min(MAX_LOSSES))).min(MAX_WAIT)
    }

    pub(super) fn answered(&mut self, sample: Duration) {
        self.losses = 0;
        self.rtt = Some(match self.rtt {
            None => (sample, sample / 2),
            Some((rtt, spread)) => (
                (rtt * 7 + sample) / 8,
                (spread * 3 + rtt.abs_diff(sample)) / 4,
            ),
        });
    }

    pub(super) fn lost(&mut self) {
        self.losses = (self.losses + 1).min(MAX_LOSSES);
    }

    /// The network refused the query outright, as it does without a route for IPv6.
    pub(super) fn refused(&mut self) {
        self.losses = MAX_LOSSES;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measured(millis: u64) -> Peer {
        let mut peer = Peer::new(0);
        peer.answered(Duration::from_millis(millis));
        peer
    }

    #[test]
    fn near_servers_rank_before_unknown_then_far_then_silent_ones() {
        let mut silent = measured(1);
        (0..3).for_each(|_| silent.lost());
        let costs = [measured(5), Peer::new(0), measured(200), silent].map(|peer| peer.cost());
        assert!(costs.is_sorted(), "{costs:?}");
    }

    #[test]
    fn the_wait_doubles_up_to_a_bound() {
        let waits = [0, 1, 2, 200].map(|sent| Peer::new(0).wait(sent).as_millis());
        assert_eq!(waits, [400, 800, 1600, 2000]);
    }

    #[test]
    fn old_measurements_are_forgotten() {
        let (peers, address) = (Peers::new(), "192.0.2.1:53".parse().unwrap());
        peers.get(address, 0).lock().refused();
        assert!(peers.get(address, MEMORY - 1).lock().is_losing());
        assert!(!peers.get(address, MEMORY).lock().is_losing());
    }
}
