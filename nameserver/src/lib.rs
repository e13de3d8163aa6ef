//! Zones, authoritative answers and zone transfers.
//!
//! A [`Nameserver`] is a [`transport::Handler`]: start one from a [`Config`] and give it to the
//! listeners. A query goes through `handler` (guards and dispatch) and `catalog` (which zone) to
//! `answer`, which copies records out of a `zone`. Zones come from `load` or from `transfer`.

mod answer;
mod catalog;
mod config;
mod error;
mod handler;
mod lint;
mod load;
mod peer;
mod server;
mod slot;
mod stats;
#[cfg(test)]
mod tests;
mod throttle;
mod transfer;
mod zone;

pub use config::{Config, ZoneConfig};
pub use error::Error;
pub use load::{ZoneReport, check_zone, infer_origin};
pub use peer::{Grant, Peer};
pub use server::Nameserver;
pub use slot::{Role, ZoneState, ZoneStatus};
pub use stats::Stats;
#[cfg(fuzzing)]
pub use transfer::fuzz;
