//! Who serves which zone: claims, root paths, verdicts and alarms.
//!
//! Members announce claims over the overlay. A [`Directory`] weighs them against each zone's
//! parent and against its links, keeps the ones that stand, and asks their servers on the
//! resolver's behalf. `docs/protection.md` gives the rules.
//!
//! The rules themselves (`rules` for active mode, `passive` for the others) have no sockets and no
//! clock. `driver` connects them to the overlay, the resolver and the store.

mod alarms;
mod anchor;
mod claim;
mod codec;
mod driver;
mod effect;
mod error;
pub mod explain;
mod export;
#[cfg(fuzzing)]
pub mod fuzz;
mod members;
mod parent;
mod passive;
mod payload;
mod quorum;
mod refer;
mod report;
mod rules;
mod settings;
mod standing;
mod stats;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod time;

pub use alarms::{Alarm, AlarmChange, AlarmEvent, Alarms};
pub use claim::Server;
pub use driver::Directory;
pub use error::Error;
pub use explain::Explanation;
pub use export::Format;
pub use members::AskError;
pub use parent::{BoxFuture, Delegation, ParentView, Parents};
pub use payload::{ZoneData, ZoneOptions};
pub use settings::{Mode, Settings};
pub use standing::{RootPath, Verdict};
pub use stats::{Stats, ZoneSummary};
pub use store::Store;
pub use table::Zone;
