//! What a run has shown.

use std::time::Duration;

use serde::Serialize;

/// How far a run has got.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The simulated time.
    pub time: Duration,
    /// The pairs of honest nodes that have converged.
    pub done: u64,
    /// The pairs that should.
    pub expected: u64,
}

/// A figure over the honest nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Spread {
    /// The mean.
    pub mean: u64,
    /// The highest.
    pub max: u64,
}

impl Spread {
    pub(super) fn of(values: impl Iterator<Item = u64>) -> Self {
        let values: Vec<u64> = values.collect();
        Self {
            mean: values.iter().sum::<u64>() / values.len().max(1) as u64,
            max: values.into_iter().max().unwrap_or(0),
        }
    }
}

/// An honest node that at some moment believed a lie.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[non_exhaustive]
pub struct Fooled {
    /// The honest node.
    pub node: String,
    /// The name for which it verified a false key, or took an altered or outdated announcement.
    pub about: String,
}

/// The outcome of a run.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The number of nodes, liars included.
    pub nodes: usize,
    /// The number of links.
    pub links: usize,
    /// The liars' names.
    pub liars: Vec<String>,
    /// The ordered pairs of honest nodes that are linked, or have `k+1` disjoint honest paths.
    pub expected: u64,
    /// Those of them in which, at the end, the first had not verified the second or lacked its
    /// latest announcement.
    pub missing: u64,
    /// Simulated milliseconds from the last start, heal or update until none was missing.
    pub converged_ms: Option<u64>,
    /// Who believed a lie.
    pub fooled: Vec<Fooled>,
    /// Frames that a node sent and received until then.
    pub messages: Spread,
    /// Bytes that a node sent and received until then, with an estimate for TLS and TCP.
    pub bytes: Spread,
    /// The most memory that a node's unverified announcements ever took.
    pub unverified_memory: Spread,
    /// Unverified announcements that a node evicted.
    pub evicted: Spread,
    /// Deliveries that failed a node's checks.
    pub invalid: Spread,
    /// Better paths that a node fetched.
    pub rerouted: Spread,
}
