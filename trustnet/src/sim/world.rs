//! The event loop: it drives each honest node's core as the daemon does, and keeps the score.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::Duration;

use super::forgery::Persona;
use super::liar::Liars;
use super::network::{Event, MILLISECOND, Network, SECOND, Time, Traffic, clock};
use super::{Attack, Fooled, Progress, Report, Scenario, Spread};
use crate::gossip::{Core, Counters, LinkId, Settings};
use crate::identity::{Handle, NodeId};
use crate::keys::Scheme;
use crate::limits::WRITE_BATCH;
use crate::reputation::Status;

/// When late nodes start, and when payloads change so that there is something to replay.
const SECOND_ACT: Time = 3 * SECOND;

/// Crashes are spread over this time, and each lasts a quarter of it.
const CHURN_SPAN: Time = 2 * SECOND;

/// For how long the liars may go on after the honest nodes have converged.
const AFTERMATH: Time = SECOND;

/// Simulated time between two reports of progress.
const PROGRESS_PERIOD: Time = 5 * MILLISECOND;

#[derive(Default)]
struct Host {
    /// `None` for a liar, and while the node is down.
    core: Option<Core>,
    links: BTreeMap<usize, LinkId>,
    alarm: Option<Time>,
    stored: Vec<(Vec<u8>, Vec<u8>)>,
    sequence: u64,
    /// For each node, the highest number seen, and whether it is verified with its latest payload.
    knows: Vec<(u64, bool)>,
    peak_memory: usize,
}

pub(super) struct World<'a> {
    scenario: &'a Scenario,
    network: Network,
    hosts: Vec<Host>,
    liars: Liars<'a>,
    is_liar: Vec<bool>,
    /// The side of the partition that each node is on, until it heals.
    side: Vec<bool>,
    honest: HashMap<NodeId, usize>,
    honest_handles: HashSet<Handle>,
    entitled: Vec<Vec<bool>>,
    expected: u64,
    done: u64,
    /// The byte that honest payloads are filled with now.
    edition: u8,
    last_disturbance: Time,
    converged: Option<(Time, Vec<Traffic>)>,
    fooled: BTreeSet<Fooled>,
}

impl<'a> World<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let (topology, nodes) = (&scenario.topology, scenario.topology.nodes());
        let is_liar: Vec<bool> = (0..nodes)
            .map(|node| scenario.liars.contains(&node))
            .collect();
        let colluders = if scenario.independent {
            scenario.k.min(1)
        } else {
            scenario.k
        };
        let entitled = topology.entitled(&is_liar, colluders + 1);
        let honest = (0..nodes).filter(|&node| !is_liar[node]);
        let honest: HashMap<_, _> = honest
            .map(|node| (Persona::facing(scenario, node, node).id, node))
            .collect();
        let mut world = Self {
            scenario,
            network: Network::new(scenario),
            hosts: (0..nodes).map(|_| Host::default()).collect(),
            liars: Liars::new(scenario),
            is_liar,
            side: vec![false; nodes],
            honest_handles: honest.keys().map(NodeId::handle).collect(),
            honest,
            expected: entitled
                .iter()
                .flatten()
                .filter(|&&is_entitled| is_entitled)
                .count() as u64,
            entitled,
            done: 0,
            edition: 0,
            last_disturbance: 0,
            converged: None,
            fooled: BTreeSet::new(),
        };
        world.plan();
        world
    }

    fn plan(&mut self) {
        let Scenario {
            topology,
            seed,
            late,
            churn,
            partition,
            ..
        } = self.scenario;
        let mut order = topology.pick(usize::MAX, seed.wrapping_add(2));
        let mut events = Vec::new();
        if !partition.is_zero() {
            order
                .iter()
                .step_by(2)
                .for_each(|&node| self.side[node] = true);
            events.push((partition.as_micros() as Time, Event::Heal));
        }
        order.retain(|&node| !self.is_liar[node]);
        for (turn, &node) in order.iter().enumerate() {
            events.push((
                if turn < *late { SECOND_ACT } else { 0 },
                Event::Start(node),
            ));
        }
        for (turn, &node) in order.iter().rev().cycle().take(*churn).enumerate() {
            let time = CHURN_SPAN * (turn as Time + 1) / (*churn as Time + 1);
            events.push((
                time,
                Event::Crash {
                    node,
                    loses_state: turn % 2 == 1,
                },
            ));
            events.push((time + CHURN_SPAN / 4, Event::Start(node)));
        }
        if self.scenario.has(Attack::Replay) {
            events.push((SECOND_ACT, Event::Update));
        }
        for (time, event) in events {
            self.last_disturbance = self.last_disturbance.max(time);
            self.network.schedule(time, event);
        }
    }

    pub(super) fn run(&mut self, mut progress: impl FnMut(Progress)) {
        let (mut end, mut next_progress) = (self.scenario.time_limit.as_micros() as Time, 0);
        while let Some(event) = self
            .network
            .next_event()
            .filter(|_| self.network.time <= end)
        {
            let (time, news) = (self.network.time, self.liars.news());
            self.handle(event);
            if self.liars.news() > news {
                self.scenario
                    .liars
                    .iter()
                    .for_each(|&liar| self.transmit_all(liar));
            }
            if self.done == self.expected
                && time > self.last_disturbance
                && self.converged.is_none()
            {
                self.converged = Some((time - self.last_disturbance, self.network.traffic.clone()));
                end = end.min(
                    time + if self.scenario.liars.is_empty() {
                        0
                    } else {
                        AFTERMATH
                    },
                );
            }
            if time >= next_progress {
                next_progress = time + PROGRESS_PERIOD;
                progress(Progress {
                    time: Duration::from_micros(time),
                    done: self.done,
                    expected: self.expected,
                });
            }
        }
    }

    fn handle(&mut self, event: Event) {
        let time = self.network.time;
        match event {
            Event::Start(node) => self.start(node),
            Event::Crash { node, loses_state } => self.crash(node, loses_state),
            Event::Connect(a, b) => self.connect(a, b),
            Event::Timeout(node) if self.hosts[node].alarm == Some(time) => {
                self.hosts[node].alarm = None;
                self.act(node, |core| core.handle_timeout(clock(time)));
            }
            Event::Timeout(_) => {}
            Event::Update => {
                (self.edition, self.done) = (1, 0);
                let payload = self.payload();
                for node in 0..self.hosts.len() {
                    self.hosts[node]
                        .knows
                        .iter_mut()
                        .for_each(|known| known.1 = false);
                    self.act(node, |core| {
                        core.set_payload(payload.clone().into(), clock(time))
                    });
                }
            }
            Event::Heal => {
                self.side.fill(false);
                (0..self.hosts.len()).for_each(|node| self.dial(node));
            }
            Event::Writable(link) => {
                self.network.pipe(link).is_busy = false;
                let node = self.network.pipe(link).from;
                self.transmit(link);
                self.set_alarm(node);
            }
            Event::Arrive(link, _) if !self.network.pipe(link).is_open => {}
            Event::Arrive(link, frames) => {
                let node = self.network.pipe(link).to;
                if self.is_liar[node] {
                    for frame in frames {
                        self.liars.receive(link ^ 1, frame, |origin| {
                            self.honest_handles.contains(origin)
                        });
                    }
                    return self.transmit(link ^ 1);
                }
                self.act(node, |core| {
                    frames
                        .into_iter()
                        .for_each(|frame| core.receive(link ^ 1, frame, clock(time)))
                });
            }
        }
    }

    fn payload(&self) -> Vec<u8> {
        vec![self.edition; self.scenario.payload.max(1)]
    }

    fn start(&mut self, node: usize) {
        let (scenario, now) = (self.scenario, clock(self.network.time));
        if self.hosts[node].core.is_some() {
            return;
        }
        let Persona { id, key } = Persona::facing(scenario, node, node);
        let peers = scenario.topology.links[node].iter();
        let settings = Settings {
            member: Some((id.name, key)),
            k: scenario.k,
            independent: scenario.independent,
            passive: false,
            pins: peers
                .map(|&peer| Persona::facing(scenario, peer, node).id)
                .collect(),
            address: None,
            takes_automatic_links: false,
            unverified_memory: scenario.unverified_memory,
            scheme: if scenario.real_signatures {
                Scheme::Real
            } else {
                Scheme::StandIn
            },
            fifo: scenario.fifo,
        };
        let payload = self.payload();
        let host = &mut self.hosts[node];
        let mut core = Core::new(settings, host.sequence, scenario.seed ^ node as u64, now);
        core.restore(host.stored.clone())
            .expect("the records are of this version");
        core.set_payload(payload.into(), now);
        host.knows = vec![(0, false); scenario.topology.nodes()];
        host.core = Some(core);
        self.act(node, |core| core.handle_timeout(now));
        self.dial(node);
    }

    fn crash(&mut self, node: usize, loses_state: bool) {
        for link in self.hosts[node].links.clone().into_values() {
            self.disconnect(link);
        }
        let host = &mut self.hosts[node];
        let mut stored: BTreeMap<_, _> = host.stored.drain(..).collect();
        for (key, value) in host.core.take().iter_mut().flat_map(Core::take_records) {
            match value {
                Some(value) => stored.insert(key, value),
                None => stored.remove(&key),
            };
        }
        if loses_state {
            host.sequence = 0;
        } else {
            host.stored.extend(stored);
        }
        self.done -= host.knows.drain(..).filter(|known| known.1).count() as u64;
        host.alarm = None;
    }

    /// TCP, TLS and the greeting take three round trips.
    fn dial(&mut self, node: usize) {
        let time = self.network.time + 6 * self.network.delay;
        for &peer in &self.scenario.topology.links[node] {
            self.network.schedule(time, Event::Connect(node, peer));
        }
    }

    fn connect(&mut self, a: usize, b: usize) {
        let is_up = |node: usize| self.is_liar[node] || self.hosts[node].core.is_some();
        let liars = usize::from(self.is_liar[a]) + usize::from(self.is_liar[b]);
        if !is_up(a)
            || !is_up(b)
            || liars == 2
            || self.side[a] != self.side[b]
            || self.hosts[a].links.contains_key(&b)
        {
            return;
        }
        let rushes = self.scenario.has(Attack::Rush)
            || self.scenario.has(Attack::Pad)
            || self.scenario.has(Attack::Withhold);
        let first = self.network.connect(a, b, liars == 1 && rushes);
        let now = clock(self.network.time);
        for (link, node, peer) in [(first, a, b), (first ^ 1, b, a)] {
            self.hosts[node].links.insert(peer, link);
            if self.is_liar[node] {
                self.liars.link_up(link, node, peer);
                self.transmit(link);
            }
            let peer = Persona::facing(self.scenario, peer, node).id;
            self.act(node, |core| core.link_up(link, Some(peer), &[], now));
        }
    }

    fn disconnect(&mut self, link: LinkId) {
        for link in [link, link ^ 1] {
            let pipe = self.network.pipe(link);
            if std::mem::take(&mut pipe.is_open) {
                let (node, peer) = (pipe.from, pipe.to);
                self.hosts[node].links.remove(&peer);
                self.liars.link_down(link);
                self.hosts[node]
                    .core
                    .iter_mut()
                    .for_each(|core| core.link_down(link));
                let again = self.network.time + SECOND;
                self.network.schedule(again, Event::Connect(node, peer));
            }
        }
    }

    /// Gives a running honest node an input, and carries out what follows from it.
    fn act(&mut self, node: usize, input: impl FnOnce(&mut Core)) {
        let host = &mut self.hosts[node];
        let Some(core) = &mut host.core else {
            return;
        };
        input(core);
        host.peak_memory = host.peak_memory.max(core.unverified_memory());
        if let Some(sequence) = core.take_sequence() {
            host.sequence = sequence;
            if let Some(own) = core
                .own_announcement()
                .filter(|_| self.scenario.has(Attack::Withhold))
            {
                self.liars.overhear(own);
            }
        }
        let (changed, closed) = (core.take_changed(), core.take_closed());
        changed.iter().for_each(|id| self.score(node, id));
        closed
            .into_iter()
            .for_each(|(link, _)| self.disconnect(link));
        self.transmit_all(node);
        self.set_alarm(node);
    }

    fn set_alarm(&mut self, node: usize) {
        let host = &mut self.hosts[node];
        let due = host
            .core
            .as_ref()
            .map(|core| (core.next_timeout() * MILLISECOND).max(self.network.time));
        if let Some(due) = due.filter(|&due| host.alarm.is_none_or(|alarm| due < alarm)) {
            host.alarm = Some(due);
            self.network.schedule(due, Event::Timeout(node));
        }
    }

    fn transmit_all(&mut self, node: usize) {
        for link in self.hosts[node].links.values().copied().collect::<Vec<_>>() {
            self.transmit(link);
        }
    }

    fn transmit(&mut self, link: LinkId) {
        let now = clock(self.network.time);
        let pipe = self.network.pipe(link);
        let (mut frames, mut size) = (Vec::new(), 0);
        while pipe.is_open && !pipe.is_busy && size < WRITE_BATCH {
            let frame = match &mut self.hosts[pipe.from].core {
                Some(core) => core.poll_frame(link, now),
                None => self.liars.poll_frame(link),
            };
            let Some(frame) = frame else {
                break;
            };
            size += size_of::<u32>() + borsh::object_length(&frame).unwrap_or(0);
            frames.push(frame);
        }
        if !frames.is_empty() {
            self.network.send(link, frames, size as u64);
        }
    }

    /// Compares what `node` now makes of `id` with the truth.
    fn score(&mut self, node: usize, id: &NodeId) {
        let (names, host) = (&self.scenario.topology.names, &mut self.hosts[node]);
        let Some(core) = &host.core else {
            return;
        };
        let is_fooled = match self.honest.get(id) {
            None => {
                let is_liars_own = || {
                    self.scenario
                        .liars
                        .iter()
                        .any(|&liar| names[liar] == id.name)
                };
                core.graph().is_verified(id) && !is_liars_own()
            }
            Some(&other) => {
                let (info, (highest, was_done)) = (core.info(id), &mut host.knows[other]);
                let info = info.filter(|info| info.status == Status::Verified);
                let is_done = self.entitled[node][other]
                    && info
                        .as_ref()
                        .is_some_and(|info| info.payload[0] == self.edition);
                self.done = self.done + u64::from(is_done)
                    - u64::from(std::mem::replace(was_done, is_done));
                info.is_some_and(|info| {
                    info.payload[0] > self.edition
                        || info.sequence < std::mem::replace(highest, info.sequence)
                })
            }
        };
        if is_fooled {
            self.fooled.insert(Fooled {
                node: names[node].to_string(),
                about: id.name.to_string(),
            });
        }
    }

    #[cfg(test)]
    pub(super) fn core(&self, node: usize) -> Option<&Core> {
        self.hosts[node].core.as_ref()
    }

    pub(super) fn report(&self) -> Report {
        let topology = &self.scenario.topology;
        let honest = || (0..topology.nodes()).filter(|&node| !self.is_liar[node]);
        let traffic = self
            .converged
            .as_ref()
            .map_or(&self.network.traffic, |(_, traffic)| traffic);
        let counted = |pick: fn(Counters) -> u64| {
            let cores = self.hosts.iter().filter_map(|host| host.core.as_ref());
            Spread::of(cores.map(|core| pick(core.counters())))
        };
        Report {
            nodes: topology.nodes(),
            links: topology.links.iter().map(BTreeSet::len).sum::<usize>() / 2,
            liars: self
                .scenario
                .liars
                .iter()
                .map(|&liar| topology.names[liar].to_string())
                .collect(),
            expected: self.expected,
            missing: self.expected - self.done,
            converged_ms: self
                .converged
                .as_ref()
                .map(|(time, _)| time.div_ceil(MILLISECOND)),
            fooled: self.fooled.iter().cloned().collect(),
            messages: Spread::of(honest().map(|node| traffic[node].frames)),
            bytes: Spread::of(honest().map(|node| traffic[node].bytes)),
            unverified_memory: Spread::of(honest().map(|node| self.hosts[node].peak_memory as u64)),
            evicted: counted(|counters| counters.evicted),
            invalid: counted(|counters| counters.invalid),
            rerouted: counted(|counters| counters.rerouted),
        }
    }
}
