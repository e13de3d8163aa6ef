//! The reasons for one key's status, for people to read.

use std::cmp::Reverse;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::evaluator::Pin;
use super::flow::Flow;
use super::graph::{Id, ME};
use super::penalty::Tails;
use super::proof::Paths;
use super::region::{Numbering, Region, Role};
use super::{Evaluator, Identity, Reputation, printable};

/// A liar can make up any number of rivals. The best few say enough.
const MAX_RIVALS: usize = 16;

/// Why a key has its status.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The key, as `name#key`.
    pub node: String,
    /// Its status, flow and penalty.
    #[serde(flatten)]
    pub reputation: Reputation,
    /// Whether we pin it, and it has passed a handshake.
    pub pinned: bool,
    /// Up to `k+1` paths that share no name, each from us to the key.
    pub paths: Vec<Vec<String>>,
    /// If it is not verified, the names that all its paths cross, from the last verified one on.
    pub tail: Vec<TailName>,
    /// The other keys that are claimed for its name, best first.
    pub rivals: Vec<Rival>,
}

/// A name on a key's tail.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TailName {
    /// The name.
    pub name: String,
    /// The number of disputed names whose tails it is in.
    pub penalty: u32,
}

/// Another key for the same name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rival {
    /// The key, as `name#key`.
    pub node: String,
    /// Its status, flow and penalty.
    #[serde(flatten)]
    pub reputation: Reputation,
}

impl<V: Identity> Evaluator<V> {
    /// The paths, tail and rivals of a key that some path reaches. It visits the whole graph.
    pub fn explain(&self, node: &V) -> Option<Explanation> {
        let id = self.graph.id(node)?;
        let text = |path: &Vec<Id>| {
            let hops = [&ME].into_iter().chain(path).chain([&id]);
            hops.map(|&hop| self.graph.text(hop)).collect()
        };
        Some(Explanation {
            node: node.to_string(),
            reputation: self.reputation_of(id)?,
            pinned: self.node(id).pin == Pin::Handshaken,
            paths: self.full_paths(id).iter().map(text).collect(),
            tail: self.tail(id),
            rivals: self.rivals(node),
        })
    }

    /// Explains the keys that are claimed for a name, best first.
    pub fn explain_name(&self, name: &V::Name) -> Vec<Explanation> {
        let keys = self.keys_of(name).into_iter().take(MAX_RIVALS);
        keys.filter_map(|(node, _)| self.explain(node)).collect()
    }

    /// The hops between us and `id` on each path. The shortest paths read best, but a liar's keys
    /// may get in their way; those that the proof rests on are then used.
    fn full_paths(&self, id: Id) -> Paths {
        if self.node(id).pin == Pin::Handshaken {
            return vec![Vec::new()];
        }
        let shortest = self.paths_from_pins(id, |_| true);
        if shortest.len() > self.k || !self.is_proven(id) {
            return shortest;
        }
        let foundations = self.foundations(id);
        let proven = self.paths_from_pins(id, |v| foundations.contains(&v));
        std::cmp::max_by_key(shortest, proven, Vec::len)
    }

    fn paths_from_pins(&self, id: Id, admit: impl Fn(Id) -> bool) -> Paths {
        let role = |v| match self.node(v).pin {
            _ if !admit(v) => Role::Outside,
            Pin::Handshaken => Role::Anchor,
            _ => Role::Member,
        };
        let region = Region::around(&self.graph, &mut Numbering::default(), [id], role);
        let mut flow = Flow::new(&region);
        flow.run(&region, 0, self.k + 1, |_| true, &mut 0);
        region.to_graph(flow.paths(&region))
    }

    fn tail(&self, id: Id) -> Vec<TailName> {
        let region = Region::around(&self.graph, &mut Numbering::default(), [id], |v| {
            self.role(v)
        });
        let entry = |&v: &Id| TailName {
            name: self.graph.name_text(region.id(v)),
            penalty: self.penalty_of(region.id(v)),
        };
        Tails::new(&region)
            .of(0)
            .unwrap_or_default()
            .iter()
            .map(entry)
            .collect()
    }

    fn rivals(&self, of: &V) -> Vec<Rival> {
        let others = self
            .keys_of(of.name())
            .into_iter()
            .filter(|&(node, _)| node != of);
        let rival = |(node, reputation): (&V, _)| Rival {
            node: node.to_string(),
            reputation,
        };
        others.take(MAX_RIVALS).map(rival).collect()
    }

    /// The keys for a name that some path reaches, best first. It visits the whole graph.
    pub fn keys_of(&self, name: &V::Name) -> Vec<(&V, Reputation)> {
        let all = self.reputations();
        let mut keys: Vec<_> = all.filter(|(node, _)| node.name() == name).collect();
        keys.sort_by_key(|&(node, r)| (Reverse((r.status, r.flow)), r.penalty, node));
        keys
    }
}

impl Display for Reputation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} (flow {}, penalty {})",
            self.status, self.flow, self.penalty
        )
    }
}

impl Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} is {}", printable(&self.node), self.reputation)?;
        for path in &self.paths {
            let names = path.iter().map(|hop| hop.split('#').next().unwrap_or(hop));
            writeln!(
                f,
                "  path   {}",
                printable(&names.collect::<Vec<_>>().join(" > "))
            )?;
        }
        for TailName { name, penalty } in &self.tail {
            writeln!(f, "  tail   {} (penalty {penalty})", printable(name))?;
        }
        for Rival { node, reputation } in &self.rivals {
            writeln!(f, "  rival  {} is {reputation}", printable(node))?;
        }
        Ok(())
    }
}
