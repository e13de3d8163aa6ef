//! Queries from one member to another, by way of relays that lie.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use serde::Serialize;

use super::{Scenario, ScenarioError, require};
use crate::relay::sim::{Lie, MAX_HOPS, Network, SECOND, Source, id};

/// Every node holds the whole graph, and every event looks at every node's timers.
const MAX_NODES: usize = 500;

/// Enough for a relay that drops only some of them to be caught.
const QUERIES: u64 = 50;
const QUERY_BYTES: usize = 200;

/// How long a query waits on one stream before it dials again.
const PATIENCE: Duration = Duration::from_secs(10);

/// The share of receipts that [`RelayAttack::DropSome`] spoils.
const SOME: f64 = 0.3;

/// What a lying relay does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RelayAttack {
    /// Sends nothing at all.
    Drop,
    /// Spoils some receipts, so that no honest relay can tell where they were lost.
    DropSome,
    /// Spoils receipts only while no relay is asked to sign them.
    DropUnprobed,
    /// Passes on every receipt but those that carry an answer.
    DropAnswers,
    /// Changes one byte of every frame.
    Alter,
    /// Takes the outermost signature off each receipt.
    Strip,
    /// Pads receipts, to make them too large for the relays before it.
    Pad,
    /// Reports the links of the route as faulty, in its own name and in those of their ends.
    Accuse,
}

impl RelayAttack {
    /// Every attack.
    pub const ALL: &[Self] = &[
        Self::Drop,
        Self::DropSome,
        Self::DropUnprobed,
        Self::DropAnswers,
        Self::Alter,
        Self::Strip,
        Self::Pad,
        Self::Accuse,
    ];

    /// The attack in lower case, with hyphens.
    pub fn name(self) -> &'static str {
        self.parts().0
    }

    fn parts(self) -> (&'static str, Lie) {
        match self {
            Self::Drop => ("drop", Lie::Silent),
            Self::DropSome => ("drop-some", Lie::Spoil(SOME)),
            Self::DropUnprobed => ("drop-unprobed", Lie::SpoilUnprobed),
            Self::DropAnswers => ("drop-answers", Lie::DropAnswers),
            Self::Alter => ("alter", Lie::Alter),
            Self::Strip => ("strip", Lie::Strip),
            Self::Pad => ("pad", Lie::Pad),
            Self::Accuse => ("accuse", Lie::Accuse),
        }
    }
}

/// What came of [`run_relay`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RelayReport {
    /// The names of the liars.
    pub liars: Vec<String>,
    /// The member that asked.
    pub source: String,
    /// The member that answered.
    pub target: String,
    /// Whether a route without a liar joins them.
    pub honest_route: bool,
    /// The queries that were to be sent.
    pub queries: u64,
    /// Those that got the true answer.
    pub delivered: u64,
    /// Those that got another.
    pub false_answers: u64,
    /// The source's faults in the whole run.
    pub faults: u64,
    /// Its faults until it first blamed a link, if it did.
    pub faults_until_found: Option<u64>,
    /// The most that this may take. Only a lone liar that always drops or alters is bound by it.
    pub faults_allowed: Option<u64>,
    /// The links between honest nodes that were on any node's grey or black list after a query.
    pub honest_links_listed: usize,
    /// Whether every promise was kept.
    pub held: bool,
}

/// Relays queries between the two honest nodes that the liars are best placed to keep apart.
///
/// The liars take the attacks in turn. Of the scenario, only the topology, the seed, the liars and
/// the time limit count, and the limit is for each query.
pub fn run_relay(
    scenario: &Scenario,
    attacks: &[RelayAttack],
) -> Result<RelayReport, ScenarioError> {
    scenario.check()?;
    let Scenario {
        topology, liars, ..
    } = scenario;
    require(
        topology.nodes() <= MAX_NODES,
        format!("relaying is simulated for at most {MAX_NODES} nodes"),
    )?;
    require(
        liars.is_empty() || !attacks.is_empty(),
        "the liars need an attack",
    )?;
    let (source, target, honest_route) = choose_ends(scenario).ok_or_else(|| {
        ScenarioError(format!(
            "no two honest nodes are within {MAX_HOPS} hops of each other"
        ))
    })?;
    // The network's source is its node 0, so the two change places.
    let place = |node| match node {
        0 => source,
        _ if node == source => 0,
        _ => node,
    };
    let links = topology.links.iter().enumerate();
    let edges = links.flat_map(|(a, peers)| peers.range(a..).map(move |&b| (place(a), place(b))));
    let mut network = Network::new(scenario.seed, Source::Member, &edges.collect::<Vec<_>>());
    for (&liar, attack) in liars.iter().zip(attacks.iter().cycle()) {
        if let Some(node) = network.nodes.get_mut(place(liar)) {
            node.lie = Some(attack.parts().1);
        }
    }

    let (mut stream, mut answers, mut framed) = (None, Vec::new(), BTreeSet::new());
    for _ in 0..QUERIES {
        let answer = resolve(
            &mut network,
            &mut stream,
            place(target),
            scenario.time_limit,
        );
        let listed = network
            .listed()
            .into_iter()
            .filter(|&link| !network.has_liar(link));
        framed.extend(listed.map(|(a, b)| (a.min(b), a.max(b))));
        let Some(is_true) = answer else { break };
        answers.push(is_true);
    }

    let delivered = answers.iter().filter(|&&is_true| is_true).count() as u64;
    let false_answers = answers.len() as u64 - delivered;
    let faults = network.status(0).counters.faults;
    let is_bound = liars.len() == 1
        && !matches!(
            attacks[0],
            RelayAttack::DropSome | RelayAttack::DropUnprobed | RelayAttack::Accuse
        );
    let faults_allowed =
        is_bound.then(|| u64::from(network.searched_hops.next_power_of_two().ilog2()) + 1);
    let name = |&node: &usize| topology.names[node].to_string();
    Ok(RelayReport {
        liars: liars.iter().map(name).collect(),
        source: name(&source),
        target: name(&target),
        honest_route,
        queries: QUERIES,
        delivered,
        false_answers,
        faults,
        faults_until_found: network.located_after,
        faults_allowed,
        honest_links_listed: framed.len(),
        held: false_answers == 0
            && framed.is_empty()
            && (delivered == QUERIES || !honest_route)
            && faults_allowed.is_none_or(|most| network.located_after.unwrap_or(faults) <= most),
    })
}

/// Asks as a resolver would, dialling again when a stream fails. Returns whether the answer is true.
fn resolve(
    network: &mut Network,
    stream: &mut Option<u64>,
    to: usize,
    limit: Duration,
) -> Option<bool> {
    let deadline = network.now + limit;
    while network.now < deadline {
        *stream = stream.or_else(|| network.at(0, |relay, cx| relay.open(cx, &id(to))).ok());
        if let Some(open) = *stream {
            network.accuse();
            let patience = PATIENCE.min(deadline - network.now);
            if let Some(is_true) = network.query(open, QUERY_BYTES, patience) {
                return Some(is_true);
            }
            network.at(0, |relay, cx| relay.close(cx, open));
            *stream = None;
        }
        network.run(SECOND);
    }
    None
}

/// The source, the target, and whether an honest route joins them. It prefers a pair that has one,
/// then a pair whose shortest routes all cross a liar, then the farthest apart.
fn choose_ends(scenario: &Scenario) -> Option<(usize, usize, bool)> {
    let Scenario {
        topology, liars, ..
    } = scenario;
    let mut honest = topology.pick(topology.nodes(), scenario.seed);
    honest.retain(|node| !liars.contains(node));
    let pairs = honest.iter().flat_map(|&source| {
        let any = distances(&topology.links, source, &[]);
        let safe = distances(&topology.links, source, liars);
        honest.iter().filter_map(move |&target| {
            let hops = any[target].filter(|&hops| hops > 0)?;
            let rank = (safe[target].is_some(), safe[target] != Some(hops), hops);
            Some((rank, source, target))
        })
    });
    let ((honest_route, ..), source, target) = pairs.max_by_key(|&(rank, ..)| rank)?;
    Some((source, target, honest_route))
}

/// The hops to each node that a route can reach without the `avoided`.
fn distances(links: &[BTreeSet<usize>], source: usize, avoided: &[usize]) -> Vec<Option<usize>> {
    let (mut found, mut queue) = (vec![None; links.len()], VecDeque::from([(source, 0)]));
    while let Some((node, hops)) = queue.pop_front() {
        if hops <= MAX_HOPS && found[node].is_none() && !avoided.contains(&node) {
            found[node] = Some(hops);
            queue.extend(links[node].iter().map(|&peer| (peer, hops + 1)));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::Topology;

    fn ring(liars: &[usize]) -> Scenario {
        let mut scenario = Scenario::new(Topology::ring(11, 2).unwrap());
        scenario.liars = liars.to_vec();
        scenario
    }

    #[test]
    fn every_attack_is_felt_and_none_breaks_a_promise() {
        for &attack in RelayAttack::ALL {
            let report = run_relay(&ring(&[3]), &[attack]).unwrap();
            assert!(
                report.held && report.delivered == QUERIES,
                "{attack:?}: {report:?}"
            );
            assert!(
                report.faults > 0 || attack == RelayAttack::Accuse,
                "{attack:?}"
            );
        }
    }

    #[test]
    fn nothing_is_promised_to_arrive_without_an_honest_route() {
        let mut scenario = Scenario::new(Topology::ring(4, 2).unwrap());
        scenario.liars = vec![0, 2];
        let report = run_relay(&scenario, &[RelayAttack::Drop]).unwrap();
        assert_eq!(
            (report.honest_route, report.delivered, report.held),
            (false, 0, true)
        );
    }
}
