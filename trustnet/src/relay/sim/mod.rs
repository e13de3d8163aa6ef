//! The production core on simulated links and time. Node 0 is the source, and every member's
//! service echoes. A liar runs the same core, and its frames are changed on their way out.

mod lies;

use std::collections::BTreeMap;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

pub(crate) use lies::Lie;

use crate::relay::core::{Action, Handle, Relay};
use crate::relay::wire;
use crate::relay::{Context, LinkId, LoopReport, Notary, RelayStatus};
use crate::reputation::{Evaluator, GraphFile, TextId};

pub(crate) const MAX_HOPS: usize = wire::MAX_HOPS;
pub(crate) const SECOND: Duration = Duration::from_secs(1);
pub(crate) const EPOCH: u64 = 1_800_000_000;

pub(crate) fn id(node: usize) -> TextId {
    format!("n{node}#key")
        .parse()
        .expect("it has a name and a key")
}

/// The inverse of [`id`]. A name that a liar has mangled is nobody's number.
pub(crate) fn number(id: &str) -> usize {
    let digits = id.strip_prefix('n').and_then(|id| id.strip_suffix("#key"));
    digits
        .and_then(|digits| digits.parse().ok())
        .unwrap_or(usize::MAX)
}

/// Stands in for a node's key. No liar here calls another node's.
pub(crate) struct Seal(pub(crate) TextId);

impl Notary<TextId> for Seal {
    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        Some(wire::hash(&(&self.0, message)).to_vec())
    }

    fn verify(&self, signer: &TextId, message: &[u8], signature: &[u8]) -> bool {
        wire::hash(&(signer, message)) == signature
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(test), allow(dead_code, reason = "scenarios start from a member"))]
pub(crate) enum Source {
    Member,
    Observer,
    /// An observer without a graph.
    Passive,
}

pub(crate) struct Node {
    pub(crate) relay: Relay<TextId>,
    pub(crate) graph: Evaluator<TextId>,
    pub(crate) lie: Option<Lie>,
    /// Whether the last packet that it passed on had probes.
    watched: bool,
    /// For each stream to the echo service, what is still to be written back.
    echoes: BTreeMap<Handle, Vec<u8>>,
    pub(crate) reads: bool,
}

pub(crate) struct Network {
    pub(crate) nodes: Vec<Node>,
    pub(crate) edges: Vec<(usize, usize)>,
    pub(crate) now: Duration,
    rng: StdRng,
    /// Frames by the time of their arrival, with the receiver and the link.
    frames: BTreeMap<(Duration, u64), (usize, LinkId, Vec<u8>)>,
    pub(crate) frames_sent: u64,
    delays: Vec<Duration>,
    pub(crate) loops: Vec<LoopReport>,
    /// The source's faults when it first blamed a link.
    pub(crate) located_after: Option<u64>,
    /// The hops of its longest route until then.
    pub(crate) searched_hops: usize,
}

impl Network {
    pub(crate) fn new(seed: u64, source: Source, edges: &[(usize, usize)]) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let count = edges.iter().map(|&(a, b)| a.max(b) + 1).max().unwrap_or(1);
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
                relay: Relay::new(me, &rng.random()).expect("any seed gives a key"),
                graph: file.evaluate().expect("the names are our own"),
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
            located_after: None,
            searched_hops: 0,
        };
        for &(a, b) in edges {
            network.set_link(a, b, true);
        }
        network
    }

    pub(crate) fn link(&self, a: usize, b: usize) -> LinkId {
        let joins = |edge: &(usize, usize)| [(a, b), (b, a)].contains(edge);
        self.edges
            .iter()
            .position(joins)
            .expect("they are neighbours") as LinkId
    }

    pub(crate) fn set_link(&mut self, a: usize, b: usize, up: bool) {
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
    pub(crate) fn at<T>(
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
        if node == 0 && self.located_after.is_none() {
            let counters = relay.counters;
            self.located_after = (counters.faults_located > 0).then_some(counters.faults);
            if self.located_after.is_none() {
                let routes = relay.destinations.values().flat_map(|to| &to.route);
                self.searched_hops = routes
                    .map(|route| route.len())
                    .fold(self.searched_hops, usize::max);
            }
        }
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
    pub(crate) fn inject(&mut self, from: usize, link: LinkId, bytes: Vec<u8>) {
        let (a, b) = self.edges[link as usize];
        self.frames_sent += 1;
        let arrival = (self.now + self.delays[link as usize], self.frames_sent);
        self.frames.insert(arrival, (a + b - from, link, bytes));
    }

    /// Runs the next event, unless it comes after `until`.
    fn step(&mut self, until: Duration) -> bool {
        let timers = self.nodes.iter().map(|node| node.relay.next_deadline());
        let (due, node) = timers.zip(0..).min().unwrap_or((Duration::MAX, 0));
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

    pub(crate) fn run(&mut self, time: Duration) {
        let until = self.now + time;
        while self.step(until) {}
    }

    /// Sends random bytes, and returns whether their echo was right, if it came in time.
    pub(crate) fn query(
        &mut self,
        stream: Handle,
        size: usize,
        patience: Duration,
    ) -> Option<bool> {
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
        Some(buffer == query)
    }

    pub(crate) fn status(&self, node: usize) -> RelayStatus {
        self.nodes[node].relay.status(self.now)
    }

    pub(crate) fn has_liar(&self, (a, b): (usize, usize)) -> bool {
        let is_honest = |node: usize| self.nodes.get(node).is_some_and(|node| node.lie.is_none());
        !(is_honest(a) && is_honest(b))
    }

    /// The links that any node has on its grey or black list.
    pub(crate) fn listed(&self) -> Vec<(usize, usize)> {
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
