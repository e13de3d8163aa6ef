//! The protocol core: frames and the time go in; frames, records and changes come out.
//!
//! It has no sockets, clock or disk. The daemon's driver and the simulator both run it.

mod admit;
mod choose;
mod conditions;
mod fetch;
mod own;
mod pace;
mod pins;
mod records;
mod revocations;
mod schedule;
mod serve;
mod table;
#[cfg(test)]
mod tests;
mod upkeep;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

pub use conditions::{Condition, Counters};
pub(crate) use pins::Standing;

use crate::digest::Digest;
use crate::identity::{Fingerprint, Handle, NodeId, NodeName};
use crate::keys::{Handover, NodeKey, PublicKey, Scheme};
use crate::reputation::{Evaluator, Status};
use crate::wire::{Frame, Tag};

/// Names one connection. The driver never uses a number twice.
pub(crate) type LinkId = u64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Now {
    /// Unix microseconds. It may jump either way.
    pub(crate) wall: u64,
    /// Milliseconds on a clock that never jumps.
    pub(crate) steady: u64,
}

impl Now {
    pub(crate) fn unix(self) -> u64 {
        self.wall / 1_000_000
    }
}

#[derive(Clone)]
pub(crate) struct Settings {
    /// `None` for an observer.
    pub(crate) member: Option<(NodeName, NodeKey)>,
    pub(crate) k: usize,
    /// Whether two paths are enough, whatever `k` is (dissertation, section 4.4.4).
    pub(crate) independent: bool,
    /// Keeps no graph.
    pub(crate) passive: bool,
    pub(crate) pins: Vec<NodeId>,
    /// Where we take automatic links.
    pub(crate) address: Option<SocketAddr>,
    pub(crate) takes_automatic_links: bool,
    pub(crate) unverified_memory: usize,
    pub(crate) scheme: Scheme,
    /// Serves and drops by age alone, and paces no link, for the simulator to compare against.
    pub(crate) fifo: bool,
}

impl Settings {
    fn id(&self) -> NodeId {
        match &self.member {
            Some((name, key)) => NodeId::new(name.clone(), key.fingerprint()),
            None => NodeId::observer(),
        }
    }

    fn colluders(&self) -> usize {
        if self.independent {
            self.k.min(1)
        } else {
            self.k
        }
    }
}

/// A node that some path reaches, and what it has announced.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NodeInfo {
    /// Its name and key.
    pub id: NodeId,
    /// What we make of the key.
    pub status: Status,
    /// What its application has published.
    pub payload: Arc<[u8]>,
    /// When the announcement runs out, in Unix seconds.
    pub expires: u64,
    /// The announcement's number, which rises with each new one.
    pub sequence: u64,
    /// The names that the announcement crossed: its origin first, our link last.
    pub path: Vec<NodeName>,
    /// The keys that handed over to this one and count as the same node, oldest first.
    pub predecessors: Vec<Fingerprint>,
    /// The key itself.
    pub public_key: PublicKey,
}

/// One connection.
struct Link {
    /// `None` for an observer.
    peer: Option<NodeId>,
    tag: Tag,
    inbound: fetch::Inbound,
    outbound: serve::Outbound,
}

pub(crate) struct Core {
    settings: Settings,
    id: NodeId,
    handle: Handle,
    now: Now,
    random: Xoshiro256PlusPlus,
    serial: u64,
    links: BTreeMap<LinkId, Link>,
    table: table::Table,
    graph: Evaluator<NodeId>,
    usage: schedule::Usage,
    pace: pace::Pace,
    claims: BTreeMap<Digest, fetch::Claim>,
    /// For each key that has handed over, the held announcement that it now counts as.
    successors: HashMap<Handle, Handle>,
    own: own::Own,
    pins: pins::Pins,
    revoked: revocations::Revocations,
    upkeep: upkeep::Upkeep,
    unsaved: records::Unsaved,
    incidents: conditions::Incidents,
    counters: Counters,
    changed: Vec<NodeId>,
    closed: Vec<(LinkId, &'static str)>,
}

impl Core {
    /// `sequence` is the highest number that this node is known to have used.
    pub(crate) fn new(settings: Settings, sequence: u64, seed: u64, now: Now) -> Self {
        let id = settings.id();
        let mut core = Self {
            handle: id.handle(),
            graph: Evaluator::new(id.clone(), settings.colluders()),
            id,
            now,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            serial: 0,
            links: BTreeMap::new(),
            table: table::Table::default(),
            usage: schedule::Usage::new(),
            pace: pace::Pace::default(),
            claims: BTreeMap::new(),
            successors: HashMap::new(),
            own: own::Own::new(sequence, now),
            pins: pins::Pins::default(),
            revoked: revocations::Revocations::default(),
            upkeep: upkeep::Upkeep::new(now),
            unsaved: records::Unsaved::default(),
            incidents: conditions::Incidents::default(),
            counters: Counters::default(),
            changed: Vec::new(),
            closed: Vec::new(),
            settings,
        };
        core.configure_pins();
        core
    }

    /// Takes new settings. The name stays, and so does being a member or an observer.
    pub(crate) fn configure(&mut self, settings: Settings, now: Now) {
        self.now = now;
        self.settings = settings;
        self.graph.set_k(self.settings.colluders());
        if self.settings.id() != self.id {
            self.change_own_key();
        }
        self.configure_pins();
        self.enforce_cap();
    }

    /// A connection has been accepted by both ends. `peer` is `None` for an observer.
    pub(crate) fn link_up(
        &mut self,
        link: LinkId,
        peer: Option<NodeId>,
        handovers: &[Handover],
        now: Now,
    ) {
        self.now = now;
        if let Some(peer) = &peer {
            self.follow(peer, handovers);
            self.note_handshake(peer);
        }
        let state = Link {
            tag: Tag::of(&peer.as_ref().unwrap_or(&self.id).name),
            inbound: fetch::Inbound::new(peer.is_some() && !self.settings.passive),
            outbound: serve::Outbound::new(self.revocations_to_share()),
            peer,
        };
        self.links.insert(link, state);
    }

    pub(crate) fn link_down(&mut self, link: LinkId) {
        if let Some(state) = self.links.remove(&link) {
            self.release_claims(link, state.inbound);
        }
    }

    /// Drops a link, and asks the driver to close it.
    fn close(&mut self, link: LinkId, reason: &'static str) {
        self.link_down(link);
        self.closed.push((link, reason));
    }

    pub(crate) fn receive(&mut self, link: LinkId, frame: Frame, now: Now) {
        self.now = now;
        match frame {
            Frame::Summary(summary) => self.take_summary(link, &summary),
            Frame::Fetch { credit, wants } => self.take_fetch(link, credit, wants),
            Frame::Offers(offers) => self.take_offers(link, offers),
            Frame::Synced => self.take_synced(link),
            Frame::Deliver(delivery) => self.take_answer(link, delivery.origin, Some(delivery)),
            Frame::Gone(origin) => self.take_answer(link, origin, None),
            Frame::Revocation(revocation) => self.take_revocation(link, revocation),
            // The rest belong to the connection, not to gossip.
            _ => {}
        }
        self.enforce_cap();
    }

    /// The most urgent frame for a link. Ask only when the link can take one, so that the backlog
    /// stays here, where it is ranked.
    pub(crate) fn poll_frame(&mut self, link: LinkId, now: Now) -> Option<Frame> {
        self.now = now;
        self.next_request(link).or_else(|| self.next_reply(link))
    }

    /// The links that the driver must close, and why.
    pub(crate) fn take_closed(&mut self) -> Vec<(LinkId, &'static str)> {
        std::mem::take(&mut self.closed)
    }

    /// The nodes whose [`info`](Self::info) may have changed.
    pub(crate) fn take_changed(&mut self) -> Vec<NodeId> {
        std::mem::take(&mut self.changed)
    }

    pub(crate) fn info(&self, node: &NodeId) -> Option<NodeInfo> {
        let entry = self.table.get(&node.handle())?;
        let body = &entry.announcement.body;
        let hops = entry.lightest().into_iter().flat_map(|route| &route.path.0);
        Some(NodeInfo {
            id: node.clone(),
            status: entry.status?,
            payload: body.payload.clone(),
            expires: body.expires,
            sequence: body.sequence,
            path: hops.map(|hop| hop.name.clone()).collect(),
            predecessors: entry.aliases.iter().rev().map(|alias| alias.key).collect(),
            public_key: body.key.clone(),
        })
    }

    pub(crate) fn graph(&self) -> &Evaluator<NodeId> {
        &self.graph
    }

    pub(crate) fn unverified_memory(&self) -> usize {
        self.table.unverified_memory()
    }

    /// The verified nodes that take automatic links, and that we do not pin.
    pub(crate) fn automatic_candidates(&self) -> Vec<(NodeId, SocketAddr)> {
        let all = self.table.iter().map(|entry| &entry.announcement);
        all.filter_map(|held| Some((held.id.clone(), held.body.address?)))
            .filter(|(id, _)| matches!(self.standing(id, &[]), Standing::Verified))
            .collect()
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}
