//! What a running overlay shows to its application.

use std::collections::HashMap;
use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::gossip::{Condition, Counters, NodeInfo};
use crate::identity::{Fingerprint, NodeId, NodeName};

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

pub(super) type Nodes = RwLock<HashMap<NodeId, Arc<NodeInfo>>>;

/// Follows the table of nodes. A slow reader misses only states that have already passed.
pub struct NodeWatch {
    nodes: Arc<Nodes>,
    signal: watch::Receiver<()>,
    seen: HashMap<NodeId, Arc<NodeInfo>>,
}

impl NodeWatch {
    pub(super) fn new(nodes: Arc<Nodes>, signal: watch::Receiver<()>) -> Self {
        Self {
            nodes,
            signal,
            seen: HashMap::new(),
        }
    }

    /// What has changed since the last call, or everything on the first. A node with `None` has
    /// expired, been revoked, handed over or become unreachable.
    pub fn take(&mut self) -> Vec<(NodeId, Option<Arc<NodeInfo>>)> {
        self.signal.mark_unchanged();
        let nodes = self.nodes.read();
        let mut changes = Vec::new();
        for (id, node) in nodes.iter() {
            if !self
                .seen
                .get(id)
                .is_some_and(|seen| Arc::ptr_eq(seen, node))
            {
                self.seen.insert(id.clone(), node.clone());
                changes.push((id.clone(), Some(node.clone())));
            }
        }
        if self.seen.len() > nodes.len() {
            let gone = self.seen.extract_if(|id, _| !nodes.contains_key(id));
            changes.extend(gone.map(|(id, _)| (id, None)));
        }
        changes
    }

    /// Waits until [`take`](Self::take) has something, or gives `None` once the overlay has
    /// stopped. It is cancel-safe.
    pub async fn changed(&mut self) -> Option<Vec<(NodeId, Option<Arc<NodeInfo>>)>> {
        loop {
            let changes = self.take();
            if !changes.is_empty() {
                return Some(changes);
            }
            self.signal.changed().await.ok()?;
        }
    }
}
