//! The nodes as the application sees them, and how it follows their changes.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::watch;

use crate::gossip::NodeInfo;
use crate::identity::NodeId;

/// A reader that is behind by more changes than this compares the whole table.
const RECENT_CHANGES: usize = 4096;

#[derive(Default)]
pub(super) struct Nodes {
    pub(super) by_id: HashMap<NodeId, Arc<NodeInfo>>,
    /// The number of changes so far, and whom the last of them were about, newest first.
    version: u64,
    recent: VecDeque<NodeId>,
}

impl Nodes {
    /// Returns whether that was a change.
    pub(super) fn set(&mut self, id: NodeId, info: Option<NodeInfo>) -> bool {
        if self.by_id.get(&id).map(Arc::as_ref) == info.as_ref() {
            return false;
        }
        match info {
            Some(info) => self.by_id.insert(id.clone(), Arc::new(info)),
            None => self.by_id.remove(&id),
        };
        self.version += 1;
        self.recent.truncate(RECENT_CHANGES - 1);
        self.recent.push_front(id);
        true
    }
}

/// Follows the table of nodes. A slow reader misses only states that have already passed.
pub struct NodeWatch {
    nodes: Arc<RwLock<Nodes>>,
    signal: watch::Receiver<()>,
    seen: HashMap<NodeId, Arc<NodeInfo>>,
    version: u64,
}

impl NodeWatch {
    pub(super) fn new(nodes: Arc<RwLock<Nodes>>, signal: watch::Receiver<()>) -> Self {
        Self {
            nodes,
            signal,
            seen: HashMap::new(),
            version: 0,
        }
    }

    /// What has changed since the last call, or everything on the first. A node with `None` has
    /// expired, been revoked, handed over or become unreachable.
    pub fn take(&mut self) -> Vec<(NodeId, Option<Arc<NodeInfo>>)> {
        self.signal.mark_unchanged();
        let nodes = self.nodes.read();
        let behind = nodes.version - std::mem::replace(&mut self.version, nodes.version);
        let candidates: Vec<NodeId> = if behind <= nodes.recent.len() as u64 {
            nodes.recent.range(..behind as usize).cloned().collect()
        } else {
            nodes
                .by_id
                .keys()
                .chain(self.seen.keys())
                .cloned()
                .collect()
        };
        let mut changes = Vec::new();
        for id in candidates {
            let node = nodes.by_id.get(&id);
            let seen = match node {
                Some(node) => self.seen.insert(id.clone(), node.clone()),
                None => self.seen.remove(&id),
            };
            if seen.as_ref().map(Arc::as_ptr) != node.map(Arc::as_ptr) {
                changes.push((id, node.cloned()));
            }
        }
        // A key that has handed over must not be gone before its successor is known.
        changes.sort_by_key(|(_, node)| node.is_none());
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::{NodeKey, Scheme};
    use crate::reputation::Status;

    #[test]
    fn a_reader_hears_of_each_change_once_however_far_behind_it_is() {
        let key = NodeKey::from_seed([1; 32], Scheme::StandIn);
        let id = |name: &str| NodeId::new(name.parse().unwrap(), key.fingerprint());
        let nodes = Arc::new(RwLock::new(Nodes::default()));
        let set = |name, sequence: Option<u64>| {
            let info = sequence.map(|sequence| NodeInfo {
                id: id(name),
                status: Status::Likely,
                payload: Arc::new([]),
                expires: 0,
                sequence,
                path: Vec::new(),
                predecessors: Vec::new(),
                public_key: key.public().clone(),
            });
            nodes.write().set(id(name), info);
        };
        let mut watch = NodeWatch::new(nodes.clone(), watch::channel(()).1);
        let mut take = || -> Vec<_> {
            let changes = watch.take().into_iter();
            changes
                .map(|(id, node)| (id, node.map(|node| node.sequence)))
                .collect()
        };
        for last in [3, RECENT_CHANGES as u64 + 3] {
            set("gone", Some(1));
            assert_eq!(take(), [(id("gone"), Some(1))]);
            set("gone", None);
            set("brief", Some(1));
            set("brief", None);
            (1..=last).for_each(|sequence| set("busy", Some(sequence)));
            assert_eq!(take(), [(id("busy"), Some(last)), (id("gone"), None)]);
            set("busy", Some(last));
            assert_eq!(take(), []);
        }
    }
}
