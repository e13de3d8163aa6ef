//! Runs the production core on a seeded, simulated network, among liars.
//!
//! ```
//! use trustnet::sim::{Attack, Scenario, Topology, run};
//!
//! let mut scenario = Scenario::new(Topology::random(12, 4, 7)?);
//! scenario.liars = scenario.topology.pick(1, 7);
//! scenario.attacks = vec![Attack::Forge];
//! let report = run(&scenario, |_| {})?;
//! assert!(report.fooled.is_empty());
//! # Ok::<(), trustnet::sim::ScenarioError>(())
//! ```

mod forgery;
mod liar;
mod network;
mod relaying;
mod report;
#[cfg(test)]
mod tests;
mod topology;
mod world;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

pub use relaying::{RelayAttack, RelayReport, run_relay};
pub use report::{Fooled, Progress, Report, Spread};
pub use topology::Topology;

use crate::identity::ParseError;
use crate::reputation::MAX_K;

/// A scenario or a topology that cannot be simulated.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(String);

fn require(holds: bool, cause: impl Into<String>) -> Result<(), ScenarioError> {
    if holds {
        Ok(())
    } else {
        Err(ScenarioError(cause.into()))
    }
}

/// Something that the liars do. They know the whole overlay, and share their keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attack {
    /// Passes on nothing.
    Drop,
    /// Changes the payload of what it passes on.
    Alter,
    /// Offers outdated announcements as new ones.
    Replay,
    /// Vouches for a forged key of each victim.
    Forge,
    /// Has another key for each neighbour, and forges through all of them.
    Split,
    /// Forges a copy of the whole overlay.
    Mirror,
    /// Invents nodes without end.
    Flood,
    /// Floods, with honest names on the forged paths.
    Frame,
    /// Has links without delay, so that its copy of an honest announcement comes first.
    Rush,
    /// Rushes, and pads each path up to the hop limit.
    Pad,
    /// Offers every announcement at once, and delivers none.
    Withhold,
}

impl Attack {
    /// Every attack.
    pub const ALL: &[Self] = &[
        Self::Drop,
        Self::Alter,
        Self::Replay,
        Self::Forge,
        Self::Split,
        Self::Mirror,
        Self::Flood,
        Self::Frame,
        Self::Rush,
        Self::Pad,
        Self::Withhold,
    ];

    /// The attack as one lower-case word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Drop => "drop",
            Self::Alter => "alter",
            Self::Replay => "replay",
            Self::Forge => "forge",
            Self::Split => "split",
            Self::Mirror => "mirror",
            Self::Flood => "flood",
            Self::Frame => "frame",
            Self::Rush => "rush",
            Self::Pad => "pad",
            Self::Withhold => "withhold",
        }
    }
}

impl fmt::Display for Attack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Attack {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let known = Self::ALL.iter().find(|attack| attack.name() == text);
        known.copied().ok_or(ParseError(
            "the attacks are drop, alter, replay, forge, split, mirror, flood, frame, rush, pad and withhold",
        ))
    }
}

/// Everything that decides a run. The same scenario always gives the same report.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The nodes and their links.
    pub topology: Topology,
    /// Seeds keys, delays, losses and every other choice.
    pub seed: u64,
    /// The number of liars that the honest nodes are set to tolerate.
    pub k: usize,
    /// Whether they assume that liars never work together.
    pub independent: bool,
    /// The positions of the liars in the topology.
    pub liars: Vec<usize>,
    /// What all of them do.
    pub attacks: Vec<Attack>,
    /// The mean one-way delay. Each link has between half and one and a half times as much.
    pub delay: Duration,
    /// The share of packets that are lost, and sent again as TCP would.
    pub loss: f64,
    /// Bytes a second in each direction of each link.
    pub bandwidth: u64,
    /// For how long from the start two random halves of the overlay cannot reach each other.
    pub partition: Duration,
    /// How many times an honest node crashes and restarts. Every other one loses its stored state.
    pub churn: usize,
    /// How many honest nodes start late, when any flood is in full flow.
    pub late: usize,
    /// The size of each node's payload.
    pub payload: usize,
    /// Each node's cap on unverified announcements, in bytes.
    pub unverified_memory: usize,
    /// Replaces the scheduler with first in, first out.
    pub fifo: bool,
    /// Uses Ed25519, and not a cheap stand-in of the same size.
    pub real_signatures: bool,
    /// The simulated time after which the run ends, converged or not.
    pub time_limit: Duration,
}

impl Scenario {
    /// A run with no liars, on links of 20 ms and 10 Mbit/s.
    pub fn new(topology: Topology) -> Self {
        Self {
            topology,
            seed: 1,
            k: 1,
            independent: false,
            liars: Vec::new(),
            attacks: Vec::new(),
            delay: Duration::from_millis(20),
            loss: 0.0,
            bandwidth: 1_250_000,
            partition: Duration::ZERO,
            churn: 0,
            late: 0,
            payload: 128,
            unverified_memory: crate::Config::default().unverified_memory,
            fifo: false,
            real_signatures: false,
            time_limit: Duration::from_secs(120),
        }
    }

    fn check(&self) -> Result<(), ScenarioError> {
        let nodes = self.topology.nodes();
        let longest = self.delay.max(self.partition).max(self.time_limit);
        require(self.k <= MAX_K, format!("k is at most {MAX_K}"))?;
        require(
            self.liars.iter().all(|&liar| liar < nodes),
            "a liar is not in the topology",
        )?;
        require(
            (0..nodes).any(|node| !self.liars.contains(&node)),
            "there must be an honest node",
        )?;
        require(
            self.late + self.liars.len() <= nodes,
            "more nodes start late than are honest",
        )?;
        require(self.churn <= 10_000, "churn is at most 10000 restarts")?;
        require((0.0..=0.9).contains(&self.loss), "loss is from 0 to 0.9")?;
        require(self.bandwidth > 0, "the bandwidth must be above zero")?;
        require(
            self.payload <= crate::MAX_PAYLOAD,
            "a payload is at most 1 MiB",
        )?;
        require(
            longest.as_secs() <= 86_400,
            "no time may be longer than a day",
        )
    }

    fn has(&self, attack: Attack) -> bool {
        self.attacks.contains(&attack)
    }
}

/// Runs a scenario until every node has verified all that the promises entitle it to.
pub fn run(scenario: &Scenario, progress: impl FnMut(Progress)) -> Result<Report, ScenarioError> {
    scenario.check()?;
    let mut world = world::World::new(scenario);
    world.run(progress);
    Ok(world.report())
}
