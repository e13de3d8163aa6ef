//! The differences between recent versions of a zone, from which IXFR is served.

use std::collections::HashSet;
use std::sync::Arc;

use transport::{Record, Type};

use super::is_newer;
use crate::zone::{View, Zone};

/// A secondary that is further behind gets the whole zone.
const MAX_STEPS: usize = 100;
/// A journal is no larger than its zone, which is then the cheaper to send, or than this.
const SMALL_JOURNAL: usize = 64 << 10;

/// A zone, and the steps that led to it.
pub(crate) struct Version {
    pub(crate) zone: Zone,
    /// The oldest first. Each starts where the one before it ends.
    pub(super) journal: Vec<Arc<Step>>,
    /// The newest serial of this version and those before it.
    newest_serial: u32,
    /// Whether a secondary may hold other records under this serial, to which no step applies.
    is_ambiguous: bool,
}

pub(super) struct Step {
    pub(super) from_serial: u32,
    /// The old SOA, the records removed, the new SOA, the records added (RFC 1995, 4).
    pub(super) records: Vec<Record>,
    size: usize,
}

impl Version {
    pub(crate) fn new(zone: Zone, previous: Option<&Self>) -> Self {
        let mut room = zone.size().max(SMALL_JOURNAL);
        let serial = zone.soa().serial;
        let unbeaten = previous
            .map(|old| old.newest_serial)
            .filter(|newest| !is_newer(serial, *newest));
        let previous = previous.filter(|old| unbeaten.is_none() && !old.is_ambiguous);
        let steps = previous.and_then(|old| {
            let latest = Arc::new(Step::between(&old.zone, &zone, room)?);
            Some(
                [latest]
                    .into_iter()
                    .chain(old.journal.iter().rev().cloned()),
            )
        });
        let fits = |step: &Arc<Step>| {
            room.checked_sub(step.size)
                .map(|left| room = left)
                .is_some()
        };
        let mut journal: Vec<_> = steps
            .into_iter()
            .flatten()
            .take(MAX_STEPS)
            .take_while(fits)
            .collect();
        journal.reverse();
        Self {
            zone,
            journal,
            newest_serial: unbeaten.unwrap_or(serial),
            is_ambiguous: unbeaten.is_some(),
        }
    }
}

impl Step {
    fn between(old: &Zone, new: &Zone, room: usize) -> Option<Self> {
        let mut step = Self {
            from_serial: old.soa().serial,
            records: Vec::new(),
            size: 0,
        };
        for (ours, theirs) in [(old, new), (new, old)] {
            let changed = only_in(ours, theirs).map(View::to_record);
            for record in [ours.soa_record()].into_iter().chain(changed) {
                step.size += size_of::<Record>() + record.name.as_wire().len() + record.data.len();
                step.records.push(record);
                if step.size > room {
                    return None;
                }
            }
        }
        Some(step)
    }
}

/// The records of `ours` that `theirs` lacks, or has with another TTL, but for the SOA.
fn only_in<'z>(ours: &'z Zone, theirs: &'z Zone) -> impl Iterator<Item = View<'z>> {
    let pairs = ours
        .nodes_from(0)
        .map(|node| (node, theirs.find(node.name)));
    pairs
        .filter(|(node, other)| other.is_none_or(|other| !node.has_same_records(&other)))
        .flat_map(|(node, other)| {
            let kept: HashSet<_> = other.iter().flat_map(|other| other.records()).collect();
            node.records()
                .filter(move |record| record.rtype != Type::SOA && !kept.contains(record))
        })
}
