//! What a running overlay shows to its application.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::gossip::{Condition, Counters};
use crate::identity::{Fingerprint, NodeName};

/// Whether a link carries traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LinkState {
    /// The first attempt has not ended yet.
    Connecting,
    /// Both ends have accepted each other.
    Up,
    /// It has failed, and is being tried again.
    Down,
}

impl fmt::Display for LinkState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Connecting => "connecting",
            Self::Up => "up",
            Self::Down => "down",
        })
    }
}

/// One link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The neighbour's name.
    pub name: NodeName,
    /// Where it is.
    pub address: SocketAddr,
    /// The key in force. After a hand-over it is not the configured one.
    pub key: Fingerprint,
    /// Whether it carries traffic.
    pub state: LinkState,
    /// Whether we have fetched all that it had when it came up.
    pub synced: bool,
    /// Whether it is an automatic link, not a pin.
    pub automatic: bool,
    /// Why it is down, or what is wrong with it though it is up.
    pub error: Option<String>,
}

/// The overlay at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OverlayStatus {
    /// The other nodes that are verified.
    pub verified: usize,
    /// The other nodes that are reachable and whose announcement we hold.
    pub nodes: usize,
    /// Whether all but `k` links, and at least one, have synced, and what they sent is evaluated.
    /// A passive observer's links need only be up. Once set, it stays set.
    pub synced: bool,
    /// The configured links in their order, then the automatic ones.
    pub links: Vec<LinkStatus>,
    /// The observers that are connected to us.
    pub observers: usize,
    /// What is wrong now.
    pub conditions: Vec<Condition>,
    /// Totals since the start.
    pub counters: Counters,
}
