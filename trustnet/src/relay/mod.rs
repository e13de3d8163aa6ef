//! Streams to a member's service by way of the overlay, for when its address is blocked or hijacked.
//!
//! The source picks a route over certified links and sends packets along it. Each gets a signed
//! receipt, which carries the other direction of the stream. Missing and spoilt receipts lead the
//! source to the link at fault. Relays can drop a stream's bytes but not change them.

mod core;
mod dial;
mod driver;
mod faults;
mod forward;
#[cfg(fuzzing)]
pub(crate) mod fuzz;
mod limits;
mod loop_test;
mod pipe;
mod probes;
mod receipt;
mod routes;
mod send;
mod serve;
pub(crate) mod sim;
mod snapshot;
#[cfg(test)]
mod tests;
mod watch;
mod weights;
mod wire;

use std::time::Duration;

use borsh::{BorshDeserialize, BorshSerialize};

pub(crate) use dial::Connector;
pub(crate) use driver::{Driver, Host};
pub use faults::List;
pub use loop_test::{LoopHop, LoopReport};
pub use snapshot::{Counters, DirectWay, LinkWeight, ListedLink, RelayStatus, Route};
pub use watch::Way;

use crate::reputation::{Evaluator, Identity};

/// Why a stream or a loop test could not be started, or has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RelayError {
    /// None of our links is up.
    #[error("no link is up to relay over")]
    NoRoute,
    /// There are no two disjoint paths to the node from links that are up.
    #[error("no two disjoint paths of at most 32 hops in all lead there from links that are up")]
    NoLoop,
    /// Too many streams or loop tests are open.
    #[error("too many relayed streams or loop tests are open")]
    Busy,
    /// The other end closed the stream, or has not been heard from.
    #[error("the relayed stream has ended")]
    Ended,
    /// The key that signs our packets could not be made.
    #[error("cannot make a key for relayed packets")]
    NoKey,
}

/// The driver's number for one connection to a neighbour. Later ones have higher numbers.
pub(crate) type LinkId = u64;

/// An identity that can be put in a frame.
pub(crate) trait Address: Identity + BorshSerialize + BorshDeserialize {}

impl<V: Identity + BorshSerialize + BorshDeserialize> Address for V {}

/// Signs with this node's key, and checks the signatures of others.
///
/// A signature carries its public key, so that a node without a graph can check it.
pub(crate) trait Notary<V> {
    /// `None` if this node has no key.
    fn sign(&self, message: &[u8]) -> Option<Vec<u8>>;

    fn verify(&self, signer: &V, message: &[u8], signature: &[u8]) -> bool;
}

/// What the core may look at during one call.
pub(crate) struct Context<'a, V: Identity> {
    /// On a clock that never steps.
    pub(crate) now: Duration,
    /// Seconds since 1970, which date fault announcements.
    pub(crate) unix_time: u64,
    pub(crate) graph: &'a Evaluator<V>,
    pub(crate) notary: &'a dyn Notary<V>,
}
