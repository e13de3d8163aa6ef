//! An iterative, validating, caching resolver that cross-checks delegations.
//!
//! A query enters in `handler`. On a miss, `lookup` follows its aliases, `route` picks where each
//! link's search starts, `iterate` asks the servers (or `protect` the members of a protected zone),
//! `validate` checks the reply, and `cache` keeps it.

mod anchors;
mod budget;
mod cache;
mod clock;
mod config;
mod error;
mod failure;
mod flights;
#[cfg(fuzzing)]
pub mod fuzz;
mod handler;
mod hints;
mod iterate;
mod local;
mod lookup;
mod policy;
mod proof;
mod protect;
mod resolver;
mod route;
mod settings;
#[cfg(test)]
#[path = "../../src/demo/signer.rs"]
mod signer;
mod stats;
#[cfg(test)]
mod tests;
mod validate;

pub use config::{Config, ForwardZone, StubZone};
pub use error::Error;
pub use failure::Failure;
pub use resolver::Resolver;
pub use stats::Stats;
