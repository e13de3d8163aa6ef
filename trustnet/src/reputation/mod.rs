//! How far each key can be trusted, given the certified links that lead to it.
//!
//! An [`Evaluator`] holds the keyed graph as one node sees it. A key is verified when `k+1` paths
//! that share no name reach it, or when we pin it. Other keys are ranked by flow and penalty.
//!
//! ```
//! use trustnet::reputation::{Evaluator, Status, TextId};
//!
//! let [me, a, b, far] = ["me#0", "a#1", "b#2", "far#3"].map(|id| id.parse::<TextId>().unwrap());
//! let mut graph = Evaluator::new(me, 1);
//! graph.set_pin(&a, true);
//! graph.set_pin(&b, true);
//! graph.add_link(&a, &far);
//! graph.settle();
//! assert_eq!(graph.status(&far), Some(Status::Likely));
//! graph.add_link(&b, &far);
//! graph.settle();
//! assert_eq!(graph.status(&far), Some(Status::Verified));
//! ```

mod audit;
mod cuts;
mod evaluator;
mod explain;
mod file;
mod flow;
mod graph;
mod grow;
mod parties;
mod pass;
mod penalty;
mod proof;
mod region;
mod routes;
mod search;
mod suspects;
#[cfg(test)]
mod tests;
mod view;

use std::fmt::{self, Display};
use std::hash::Hash;

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

pub use audit::{Audit, Coverage, Cut, SuggestedLink};
pub use evaluator::Evaluator;
pub use explain::{Explanation, Rival, TailName};
pub use file::{GraphError, GraphFile, TextId};
pub use parties::{Distances, Party};
pub use proof::Proof;
pub(crate) use routes::RouteQuery;
pub use suspects::Suspect;

/// The largest `k`. It needs 33 links on every node, and the search for views grows with it.
pub const MAX_K: usize = 16;

/// A budget for [`Evaluator::evaluate`] that keeps one call to a few milliseconds.
pub const STEP_BUDGET: u64 = 1 << 20;

/// A vertex of the keyed graph: a name together with one key that is claimed for it.
///
/// It is displayed as `name#key`, and should be cheap to clone.
pub trait Identity: Clone + Eq + Hash + Ord + Display {
    /// What rival keys have in common.
    type Name: Clone + Eq + Hash + Display;

    /// The name that this key is claimed for.
    fn name(&self) -> &Self::Name;
}

/// What we make of a key, from the least trusted to the most.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    BorshSerialize,
    BorshDeserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// Another key for the same name is better.
    Rejected,
    /// It ties with another key for the same name.
    Contested,
    /// It is not proven, but has no rival or beats them all.
    Likely,
    /// We pin it, or `k+1` paths that share no name reach it.
    Verified,
}

impl Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rejected => "rejected",
            Self::Contested => "contested",
            Self::Likely => "likely",
            Self::Verified => "verified",
        })
    }
}

/// A key's status and the figures behind it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Reputation {
    /// The verdict.
    pub status: Status,
    /// The name-disjoint paths that were found. Counting stops at `k+1`, and at 1 for a pin.
    pub flow: u32,
    /// For a verified key, the penalty of its name. Otherwise the worst penalty on its tail.
    pub penalty: u32,
}

/// A key has a new status, or is still verified but by a new proof.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change<V> {
    /// The key.
    pub node: V,
    /// `None` if it was removed or no path reaches it.
    pub status: Option<Status>,
}

/// Text from a peer, made safe for a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            ' '..='~' => safe.push(c),
            _ => safe.extend(c.escape_default()),
        }
    }
    safe
}
