//! DNS on the wire: names, records, zone files, listeners and clients.

mod handler;
pub mod units;
mod wire;

pub use handler::{Action, Handler, Protocol, Request};
pub use wire::*;
