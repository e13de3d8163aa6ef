//! Routes, weights and faults, as plain data for the status commands, metrics and admin page.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::core::Relay;
use super::receipt::is_probe;
use super::watch::Way;
use super::{Address, List};

/// The state of relaying at one node. Keys are given as `name#key`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RelayStatus {
    /// Whether this node carries the traffic of others.
    pub forwarding: bool,
    /// The members whose direct way is in doubt.
    pub direct: Vec<DirectWay>,
    /// The routes that were used lately.
    pub routes: Vec<Route>,
    /// The links that our own traffic has found faults on.
    pub weights: Vec<LinkWeight>,
    /// The links that one of their ends has reported.
    pub faults: Vec<ListedLink>,
    /// The relayed streams that are open to this node's service.
    pub serving: usize,
    /// Totals since the start.
    pub counters: Counters,
}

/// The state of the direct way to one member.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DirectWay {
    /// The member.
    pub to: String,
    /// Its state.
    pub way: Way,
    /// How long ago the first attempt began that did not complete.
    pub seconds: u64,
}

/// The route to one member.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Route {
    /// The member.
    pub to: String,
    /// From our peer to the member.
    pub hops: Vec<String>,
    /// The relays that are asked to sign receipts.
    pub probes: Vec<String>,
    /// The sum of its links' weights, or `None` if it can no longer be used.
    pub weight: Option<u64>,
    /// The faults on this and earlier routes to the member.
    pub faults: u64,
    /// The streams that are open on it.
    pub streams: usize,
}

/// A link that weighs more than 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkWeight {
    /// One end, or `None` for this node.
    pub from: Option<String>,
    /// The other end.
    pub to: String,
    /// A power of two.
    pub weight: u64,
}

/// A link on the grey or the black list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ListedLink {
    /// The end that reported it.
    pub reporter: String,
    /// The other end.
    pub peer: String,
    /// The list.
    pub list: List,
    /// The time until it is tried again.
    pub seconds_left: u64,
}

/// Totals since the start.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counters {
    /// Streams that this node opened through the overlay.
    pub streams_opened: u64,
    /// Streams that reached this node's service through the overlay.
    pub streams_served: u64,
    /// Packets of our own streams that got no good receipt.
    pub packets_lost: u64,
    /// Losses, where those that were under way together count once.
    pub faults: u64,
    /// Faults that were pinned on one link.
    pub faults_located: u64,
    /// Packets passed on for others.
    pub packets_forwarded: u64,
    /// Their size.
    pub bytes_forwarded: u64,
    /// Packets that were over a limit, altered, or not meant for this node.
    pub packets_refused: u64,
    /// Frames that made no sense.
    pub bad_frames: u64,
}

impl<V: Address> Relay<V> {
    pub(crate) fn status(&self, now: Duration) -> RelayStatus {
        let weights = self
            .weights
            .heavy()
            .map(|((from, to), doublings)| LinkWeight {
                from: from.as_ref().map(V::to_string),
                to: to.to_string(),
                weight: 1 << doublings,
            });
        let faults = self
            .faults
            .listed()
            .map(|(reporter, peer, list, ends)| ListedLink {
                reporter: reporter.to_string(),
                peer: peer.to_string(),
                list,
                seconds_left: ends.saturating_sub(now).as_secs(),
            });
        RelayStatus {
            forwarding: self.forwards && self.me.is_some(),
            direct: Vec::new(),
            routes: self
                .destinations
                .keys()
                .filter_map(|to| self.route_status(to))
                .collect(),
            weights: weights.collect(),
            faults: faults.collect(),
            serving: self.served.len(),
            counters: self.counters,
        }
    }

    fn route_status(&self, to: &V) -> Option<Route> {
        let destination = self.destinations.get(to)?;
        let route = destination.route.as_ref()?;
        let mask = destination
            .probes
            .get(route)
            .map_or(0, |(probes, _)| probes.mask);
        let probes = (0..route.len()).filter(|&at| is_probe(mask, at));
        Some(Route {
            to: to.to_string(),
            hops: route.iter().map(V::to_string).collect(),
            probes: probes.map(|at| route[at].to_string()).collect(),
            weight: self.weight_of(route),
            faults: destination.faults,
            streams: self
                .dialled
                .values()
                .filter(|stream| stream.to == *to)
                .count(),
        })
    }
}
