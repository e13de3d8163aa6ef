//! A few cores joined by perfect links, with clocks that the tests move.

mod keys;
mod pace;
mod state;

use std::collections::BTreeMap;

use super::*;
use crate::limits::LIFETIME;
use crate::wire::{Announcement, Body, Delivery, Offer, Path};

const START: u64 = 1_800_000_000;

fn name(node: usize) -> NodeName {
    format!("n{node}").parse().unwrap()
}

fn key(seed: usize) -> NodeKey {
    NodeKey::from_seed([seed as u8; 32], Scheme::StandIn)
}

fn id(node: usize) -> NodeId {
    NodeId::new(name(node), key(node).fingerprint())
}

struct Net {
    cores: Vec<Core>,
    stores: Vec<BTreeMap<Vec<u8>, Vec<u8>>>,
    /// Seconds by which each clock is wrong.
    skews: Vec<i64>,
    millis: u64,
    /// The pairs that are connected. A link's number is the position of its other end.
    up: Vec<(usize, usize)>,
    offers: usize,
    bodies: usize,
}

impl Net {
    /// A ring on which each node links to two on either side.
    fn new(nodes: usize) -> Self {
        let mut net = Self {
            cores: Vec::new(),
            stores: vec![BTreeMap::new(); nodes],
            skews: vec![0; nodes],
            millis: 0,
            up: Vec::new(),
            offers: 0,
            bodies: 0,
        };
        for node in 0..nodes {
            let settings = Settings {
                member: Some((name(node), key(node))),
                k: 1,
                independent: false,
                passive: false,
                pins: [1, 2, nodes - 2, nodes - 1]
                    .map(|step| id((node + step) % nodes))
                    .into(),
                address: None,
                takes_automatic_links: false,
                unverified_memory: 1 << 20,
                scheme: Scheme::StandIn,
                fifo: false,
            };
            net.cores
                .push(Core::new(settings, 0, node as u64, net.now(node)));
            net.set_payload(node, b"first");
        }
        net.settle();
        net
    }

    fn now(&self, node: usize) -> Now {
        let wall = START.strict_add_signed(self.skews[node]) * 1_000_000 + self.millis * 1000;
        Now {
            wall,
            steady: self.millis,
        }
    }

    fn set_payload(&mut self, node: usize, payload: &[u8]) {
        let now = self.now(node);
        self.cores[node].set_payload(payload.into(), now);
    }

    fn configure(&mut self, node: usize, change: impl FnOnce(&mut Settings)) {
        let (mut settings, now) = (self.cores[node].settings.clone(), self.now(node));
        change(&mut settings);
        self.cores[node].configure(settings, now);
    }

    fn cut(&mut self, is_cut: impl Fn(usize, usize) -> bool) {
        for (a, b) in self
            .up
            .extract_if(.., |&mut (a, b)| is_cut(a, b) || is_cut(b, a))
        {
            self.cores[a].link_down(b as LinkId);
            self.cores[b].link_down(a as LinkId);
        }
    }

    /// Stops a node and starts it from its store. It has no links until the next round.
    fn restart(&mut self, node: usize, sequence: u64, change: impl FnOnce(&mut Settings)) {
        self.cut(|a, _| a == node);
        let mut settings = self.cores[node].settings.clone();
        change(&mut settings);
        self.cores[node] = Core::new(settings, sequence, 99, self.now(node));
        let stored = self.stores[node].clone().into_iter().collect();
        assert_eq!(self.cores[node].restore(stored), Ok(0));
    }

    fn greeting(&self, node: usize) -> (NodeId, Vec<Handover>) {
        let (name, key) = self.cores[node].settings.member.as_ref().unwrap();
        (self.cores[node].id.clone(), key.handovers(name).to_vec())
    }

    fn connect_all(&mut self) {
        for (a, b) in (0..self.cores.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let ends = [(a, b, self.greeting(b)), (b, a, self.greeting(a))];
            let agree = ends.iter().all(|(node, _, (peer, chain))| {
                self.cores[*node].standing(peer, chain) == Standing::Pinned
            });
            if agree && !self.up.contains(&(a, b)) {
                self.up.push((a, b));
                for (node, other, (peer, chain)) in ends {
                    let now = self.now(node);
                    self.cores[node].link_up(other as LinkId, Some(peer), &chain, now);
                }
            }
        }
    }

    fn round(&mut self, millis: u64) {
        self.millis += millis;
        for node in 0..self.cores.len() {
            let now = self.now(node);
            self.cores[node].handle_timeout(now);
            for (link, _) in self.cores[node].take_closed() {
                self.cut(|a, b| (a, b as LinkId) == (node, link));
            }
            for (key, value) in self.cores[node].take_records() {
                match value {
                    Some(value) => self.stores[node].insert(key, value),
                    None => self.stores[node].remove(&key),
                };
            }
        }
        for (from, to) in self
            .up
            .clone()
            .into_iter()
            .flat_map(|(a, b)| [(a, b), (b, a)])
        {
            let (sent, received) = (self.now(from), self.now(to));
            while let Some(frame) = self.cores[from].poll_frame(to as LinkId, sent) {
                match &frame {
                    Frame::Offers(offers) => self.offers += offers.len(),
                    Frame::Deliver(delivery) => self.bodies += delivery.announcement.iter().count(),
                    _ => {}
                }
                self.cores[to].receive(from as LinkId, frame, received);
            }
        }
    }

    /// Runs for eight seconds.
    fn settle(&mut self) {
        for _ in 0..80 {
            self.connect_all();
            self.round(100);
        }
    }

    /// The nodes that have verified this key, and hold its announcement.
    fn believers(&self, id: &NodeId) -> Vec<usize> {
        let believes = |&node: &usize| {
            self.cores[node]
                .info(id)
                .is_some_and(|info| info.status == Status::Verified)
        };
        (0..self.cores.len()).filter(believes).collect()
    }

    fn payload(&self, node: usize, of: usize) -> Vec<u8> {
        self.cores[node].info(&id(of)).unwrap().payload.to_vec()
    }

    fn alarms(&self, node: usize) -> Vec<String> {
        let conditions = self.cores[node].conditions().into_iter();
        conditions
            .map(|condition| format!("{} {}", condition.kind, condition.subject))
            .collect()
    }

    /// Has the origin offer an announcement to a neighbour, and deliver it whether asked or not.
    fn push(&mut self, from: usize, to: usize, announcement: &Announcement) {
        let (now, link, origin) = (self.now(to), from as LinkId, announcement.handle);
        let offer = Offer {
            origin,
            sequence: u64::MAX,
            digest: announcement.digest,
            former: Vec::new(),
            shortest: 0,
            lightest: [].into(),
        };
        self.cores[to].receive(link, Frame::Offers(vec![offer]), now);
        while self.cores[to].poll_frame(link, now).is_some() {}
        let hop = Path::default().next_hop(announcement.digest, &name(from), &key(from), &id(to));
        let delivery = Delivery {
            origin,
            announcement: Some(announcement.clone()),
            path: Path(vec![hop.unwrap()]),
        };
        self.cores[to].receive(link, Frame::Deliver(delivery), now);
    }

    /// A node's announcement, changed and signed again.
    fn variant(&self, node: usize, change: impl FnOnce(&mut Body)) -> Announcement {
        let mut body = self.cores[node].own_announcement().unwrap().body.clone();
        change(&mut body);
        body.sign(&key(node)).unwrap()
    }
}

#[test]
fn everyone_verifies_everyone_and_each_body_crosses_one_link_per_node() {
    let net = Net::new(9);
    assert!((0..9).all(|node| net.believers(&id(node)).len() == 9));
    assert_eq!(net.bodies, 9 * 8);
    assert_eq!(net.cores[0].unverified_memory(), 0);
}

#[test]
fn a_link_that_only_one_end_lists_is_no_edge() {
    let mut net = Net::new(9);
    net.configure(4, |settings| settings.pins.truncate(1));
    net.settle();
    assert_eq!(net.believers(&id(4)), [2, 3, 4, 5, 6]);
    assert_eq!(net.cores[0].info(&id(4)).unwrap().status, Status::Likely);
}

#[test]
fn an_origin_that_no_one_lists_is_not_fetched() {
    let mut net = Net::new(6);
    let stranger = Body::new(&name(50), &key(50), 1, START + LIFETIME, vec![id(1)])
        .sign(&key(50))
        .unwrap();
    net.push(1, 0, &stranger);
    assert!(net.cores[0].table.get(&stranger.handle).is_none());
    assert_eq!(net.cores[0].counters().invalid, 0);
}

#[test]
fn a_link_that_overruns_its_credit_is_closed() {
    let mut net = Net::new(6);
    let (offer, now) = (
        net.cores[1]
            .table
            .get(&id(1).handle())
            .unwrap()
            .offer()
            .unwrap(),
        net.now(0),
    );
    net.cores[0].receive(
        1,
        Frame::Offers(vec![offer; crate::limits::OFFER_WINDOW + 1]),
        now,
    );
    assert_eq!(net.cores[0].take_closed().len(), 1);
}
