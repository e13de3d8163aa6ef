//! The production core on simulated links and time. Node 0 is the source, and every member's
//! service echoes. A liar runs the same core, and its frames are changed on their way out.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::relay::core::{Action, Handle, Relay};
use crate::relay::wire::{self, Frame, Layer, Outcome, Receipt};
use crate::relay::{Context, LinkId, LoopReport, Notary, RelayStatus};
use crate::reputation::{Evaluator, GraphFile, TextId};

pub(super) const SECOND: Duration = Duration::from_secs(1);
pub(super) const EPOCH: u64 = 1_800_000_000;

pub(super) fn id(node: usize) -> TextId {
    format!("n{node}#key").parse().unwrap()
}

pub(super) fn number(id: &str) -> usize {
    id[1..id.find('#').unwrap()].parse().unwrap()
}

/// Stands in for a node's key. No liar here calls another node's.
pub(super) struct Seal(pub(super) TextId);

impl Notary<TextId> for Seal {
    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        Some(wire::hash(&(&self.0, message)).to_vec())
    }

    fn verify(&self, signer: &TextId, message: &[u8], signature: &[u8]) -> bool {
        wire::hash(&(signer, message)) == signature
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Lie {
    /// Sends nothing at all.
    Silent,
    /// Spoils this share of the receipts, so that no honest relay can tell where.
    Spoil(f64),
    /// Spoils them only while no relay is asked to sign.
    SpoilUnprobed,
    /// Passes on every receipt but those that carry data.
    DropAnswers,
    /// Changes one random byte of every frame.
    Alter,
    /// Peels the outermost signature off each receipt.
    Strip,
    /// Pads receipts, to make them too large for the relays before it.
    Pad,
    /// Offers routes through nodes that do not exist, and spoils receipts.
    FalseRoutes,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Source {
    Member,
    Observer,
    /// An observer without a graph.
    Passive,
}

pub(super) struct Node {
    pub(super) relay: Relay<TextId>,
    graph: Evaluator<TextId>,
    pub(super) lie: Option<Lie>,
    /// Whether the last packet that it passed on had probes.
    watched: bool,
    /// For each stream to the echo service, what is still to be written back.
    echoes: BTreeMap<Handle, Vec<u8>>,
    pub(super) reads: bool,
}

pub(super) struct Network {
    pub(super) nodes: Vec<Node>,
    pub(super) edges: Vec<(usize, usize)>,
    pub(super) now: Duration,
    rng: StdRng,
    /// Frames by the time of their arrival, with the receiver and the link.
    frames: BTreeMap<(Duration, u64), (usize, LinkId, Vec<u8>)>,
    pub(super) frames_sent: u64,
    delays: Vec<Duration>,
    pub(super) loops: Vec<LoopReport>,
}

impl Network {
    pub(super) fn new(seed: u64, source: Source, edges: &[(usize, usize)]) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let count = edges.iter().map(|&(a, b)| a.max(b) + 1).max().unwrap();
        let nodes = (0..count).map(|node| {
            let knows = |&&(a, b): &&(usize, usize)| match (node, source) {
                (0, Source::Passive) => a.min(b) == 0,
                (0, _) | (_, Source::Member) => true,
                _ => a.min(b) != 0,
            };
            let links = edges.iter().filter(knows);
            let file = GraphFile {
                me: id(node).to_string(),
                k: 1,
                links: links
                    .map(|&(a, b)| (id(a).to_string(), id(b).to_string()))
                    .collect(),
            };
            let me = (node != 0 || source == Source::Member).then(|| id(node));
            Node {
                relay: Relay::new(me, &rng.random()).unwrap(),
                graph: file.evaluate().unwrap(),
                lie: None,
                watched: false,
                echoes: BTreeMap::new(),
                reads: true,
            }
        });
        let mut network = Self {
            nodes: nodes.collect(),
            edges: edges.to_vec(),
            now: Duration::ZERO,
            delays: edges
                .iter()
                .map(|_| Duration::from_millis(rng.random_range(5..40)))
                .collect(),
            rng,
            frames: BTreeMap::new(),
            frames_sent: 0,
            loops: Vec::new(),
        };
        for &(a, b) in edges {
            network.set_link(a, b, true);
        }
        network
    }

    /// Sets the source's `k`.
    pub(super) fn tolerate(&mut self, k: usize) {
        self.nodes[0].graph.set_k(k);
        self.nodes[0].graph.settle();
    }

    pub(super) fn link(&self, a: usize, b: usize) -> LinkId {
        let joins = |edge: &(usize, usize)| [(a, b), (b, a)].contains(edge);
        self.edges.iter().position(joins).unwrap() as LinkId
    }

    pub(super) fn set_link(&mut self, a: usize, b: usize, up: bool) {
        let link = self.link(a, b);
        for (node, peer) in [(a, b), (b, a)] {
            let peer = self.nodes[peer].relay.me.clone();
            self.at(node, |relay, cx| match up {
                true => relay.link_up(cx, link, peer),
                false => relay.link_down(cx, link),
            });
        }
    }

    /// Calls one node's core, and carries out its actions.
    pub(super) fn at<T>(
        &mut self,
        node: usize,
        act: impl FnOnce(&mut Relay<TextId>, &Context<'_, TextId>) -> T,
    ) -> T {
        let Node {
            relay,
            graph,
            echoes,
            reads,
            ..
        } = &mut self.nodes[node];
        let cx = Context {
            now: self.now,
            unix_time: EPOCH + self.now.as_secs(),
            graph,
            notary: &Seal(id(node)),
        };
        let result = act(relay, &cx);
        let mut sent = Vec::new();
        loop {
            if *reads {
                echoes.retain(|&stream, backlog| echo(relay, &cx, stream, backlog));
            }
            match relay.next_action() {
                Some(Action::Send(link, bytes)) => sent.push((link, bytes)),
                Some(Action::Accept(stream)) => echoes.extend([(stream, Vec::new())]),
                Some(Action::Wake(_)) => {}
                Some(Action::LoopDone(_, report)) => self.loops.push(report),
                None => break,
            }
        }
        for (link, bytes) in sent {
            assert!(
                bytes.len() <= wire::MAX_FRAME,
                "node {node} made too large a frame"
            );
            if let Some(bytes) = self.distort(node, bytes) {
                self.inject(node, link, bytes);
            }
        }
        result
    }

    /// Puts a frame on one of a node's links.
    pub(super) fn inject(&mut self, from: usize, link: LinkId, bytes: Vec<u8>) {
        let (a, b) = self.edges[link as usize];
        self.frames_sent += 1;
        let arrival = (self.now + self.delays[link as usize], self.frames_sent);
        self.frames.insert(arrival, (a + b - from, link, bytes));
    }

    fn distort(&mut self, node: usize, mut bytes: Vec<u8>) -> Option<Vec<u8>> {
        let Node {
            lie: Some(lie),
            watched,
            ..
        } = &mut self.nodes[node]
        else {
            return Some(bytes);
        };
        let mut frame = Frame::<TextId>::decode(&bytes).unwrap();
        let spoil = |receipt: &mut Receipt| receipt.layers.last_mut().unwrap().signature[0] ^= 1;
        match (*lie, &mut frame) {
            (Lie::Silent, _) => return None,
            (Lie::Alter, _) => {
                let at = self.rng.random_range(0..bytes.len());
                bytes[at] ^= self.rng.random_range(1..=255u8);
                return Some(bytes);
            }
            (_, Frame::Packet { packet, .. }) => *watched = packet.body.probes != 0,
            (Lie::FalseRoutes, Frame::Route { to, hops }) => {
                *hops = vec![id(self.rng.random_range(1000..1_000_000)), to.clone()];
            }
            (
                lie,
                Frame::Reply {
                    receipt: Some(receipt),
                    ..
                },
            ) => match (lie, &receipt.outcome) {
                (Lie::Spoil(share), _) if self.rng.random_bool(share) => spoil(receipt),
                (Lie::SpoilUnprobed, _) if !*watched => spoil(receipt),
                (Lie::FalseRoutes, _) => spoil(receipt),
                (Lie::DropAnswers, Outcome::Data(segment)) if !segment.data.is_empty() => {
                    return None;
                }
                (Lie::Strip, _) => drop(receipt.layers.pop()),
                (Lie::Pad, _) => {
                    let layer = |at| Layer {
                        at,
                        signature: vec![0; wire::MAX_SIGNATURE],
                    };
                    receipt.layers = (14..32).rev().map(layer).collect();
                }
                _ => {}
            },
            _ => {}
        }
        Some(frame.encode())
    }

    /// Runs the next event, unless it comes after `until`.
    fn step(&mut self, until: Duration) -> bool {
        let timers = self.nodes.iter().map(|node| node.relay.next_deadline());
        let (due, node) = timers.zip(0..).min().unwrap();
        let frame = self
            .frames
            .first_entry()
            .filter(|frame| frame.key().0 <= due.min(until));
        if let Some(frame) = frame {
            let ((arrival, _), (node, link, bytes)) = frame.remove_entry();
            self.now = arrival;
            self.at(node, |relay, cx| relay.receive(cx, link, &bytes));
        } else if due <= until {
            self.now = self.now.max(due);
            self.at(node, |relay, cx| relay.tick(cx));
        } else {
            self.now = until;
            return false;
        }
        true
    }

    pub(super) fn run(&mut self, time: Duration) {
        let until = self.now + time;
        while self.step(until) {}
    }

    pub(super) fn open(&mut self, to: usize) -> Handle {
        self.at(0, |relay, cx| relay.open(cx, &id(to))).unwrap()
    }

    /// Sends random bytes, and returns how long their echo took. What comes back must be right.
    pub(super) fn ask(
        &mut self,
        stream: Handle,
        size: usize,
        patience: Duration,
    ) -> Option<Duration> {
        let query: Vec<u8> = (0..size).map(|_| self.rng.random()).collect();
        let (start, mut written, mut echoed) = (self.now, 0, 0);
        let mut buffer = vec![0; size];
        while echoed < size {
            written += self
                .at(0, |relay, cx| relay.write(cx, stream, &query[written..]))
                .ok()?;
            if !self.step(start + patience) {
                return None;
            }
            let read = self.at(0, |relay, cx| relay.read(cx, stream, &mut buffer[echoed..]));
            echoed += read.ok()?.unwrap_or(0);
        }
        assert!(buffer == query, "the stream was changed on its way");
        Some(self.now - start)
    }

    /// Dials again whenever a stream has ended, as a resolver would. Returns the working stream.
    pub(super) fn get_through(&mut self, to: usize, attempts: usize) -> Option<Handle> {
        (0..attempts).find_map(|_| {
            let stream = self.open(to);
            let answered = self.ask(stream, 200, 10 * SECOND);
            if answered.is_none() {
                self.at(0, |relay, cx| relay.close(cx, stream));
            }
            answered.map(|_| stream)
        })
    }

    pub(super) fn status(&self, node: usize) -> RelayStatus {
        self.nodes[node].relay.status(self.now)
    }

    /// The source's present route.
    pub(super) fn route(&self) -> Vec<usize> {
        self.status(0).routes[0]
            .hops
            .iter()
            .map(|hop| number(hop))
            .collect()
    }

    /// The links that the source has made heavier.
    pub(super) fn blamed(&self) -> Vec<(usize, usize)> {
        let weights = self.status(0).weights.into_iter();
        weights
            .map(|link| (link.from.as_deref().map_or(0, number), number(&link.to)))
            .collect()
    }

    pub(super) fn has_liar(&self, (a, b): (usize, usize)) -> bool {
        self.nodes[a].lie.is_some() || self.nodes[b].lie.is_some()
    }

    /// The links that any node has on its grey or black list.
    pub(super) fn listed(&self) -> Vec<(usize, usize)> {
        let all = (0..self.nodes.len()).flat_map(|node| self.status(node).faults);
        all.map(|fault| (number(&fault.reporter), number(&fault.peer)))
            .collect()
    }
}

/// Returns whether the stream is still open.
fn echo(
    relay: &mut Relay<TextId>,
    cx: &Context<'_, TextId>,
    stream: Handle,
    backlog: &mut Vec<u8>,
) -> bool {
    let mut buffer = [0; 4096];
    loop {
        let Ok(written) = relay.write(cx, stream, backlog) else {
            return false;
        };
        backlog.drain(..written);
        if !backlog.is_empty() {
            return true;
        }
        match relay.read(cx, stream, &mut buffer) {
            Ok(None) => return true,
            Ok(Some(count @ 1..)) => backlog.extend(&buffer[..count]),
            Ok(Some(0)) | Err(_) => {
                relay.close(cx, stream);
                return false;
            }
        }
    }
}

/// Links along each of the given paths.
pub(super) fn paths(paths: &[&[usize]]) -> Vec<(usize, usize)> {
    let hops = paths.iter().flat_map(|path| path.windows(2));
    hops.map(|hop| (hop[0], hop[1])).collect()
}

/// From node 0 to node 3 by way of 1 and 2, or the long way round by 4, 5, 6 and 7.
pub(super) fn two_ways(source: Source) -> Network {
    Network::new(1, source, &paths(&[&[0, 1, 2, 3], &[0, 4, 5, 6, 7, 3]]))
}
