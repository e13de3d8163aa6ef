//! What the cores ask of their driver.

use std::net::IpAddr;

use transport::Name;

use crate::alarms::kind;
use crate::claim::Node;
use crate::standing::{Standing, ZoneRecord};

/// A key to be proved by a handshake at one of these addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    pub(crate) zone: Name,
    pub(crate) node: Node,
    pub(crate) port: u16,
    /// None: the server is outside the zone, and is to be looked up.
    pub(crate) addresses: Vec<IpAddr>,
    /// Whether the zone has a standing claim. Such checks do not queue behind the others.
    pub(crate) standing: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    AskParent {
        zone: Name,
        standing: bool,
    },
    Prove(Probe),
    /// Store this, and resolve by it.
    Save(Name, Box<ZoneRecord>),
    DropCache(Name),
    /// Raise the alarm of this kind for the zone, or with no text, clear it.
    Alarm(&'static str, Name, Option<String>),
}

impl Effect {
    /// Whether what was cached under one standing claim is in doubt under the other.
    pub(crate) fn spoils_cache(old: Option<&Standing>, new: Option<&Standing>) -> bool {
        match (old, new) {
            (Some(old), Some(new)) => !old.has_same_terms(new),
            (old, new) => old.is_some() != new.is_some(),
        }
    }

    pub(crate) fn dispute(zone: &Name, objection: Option<&str>) -> Self {
        let text = objection.map(|objection| {
            format!("{objection}; the zone's members are still asked. See `dsecdns explain {zone}`")
        });
        Self::Alarm(kind::DISPUTED, zone.clone(), text)
    }
}
