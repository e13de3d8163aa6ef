//! What one node asks a link about standing claims, and what it is told.

use std::collections::BTreeMap;
use std::ops::Bound;

use borsh::{BorshDeserialize, BorshSerialize};
use transport::Name;

use crate::codec;
use crate::standing::Standing;

/// Names in a request. That many of the longest names fit the overlay's 16 KiB.
pub(crate) const MAX_NAMES: usize = 60;

/// The standing claims by zone.
pub(crate) type Standings = BTreeMap<Name, Standing>;

#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Report {
    /// Every standing claim at or above the names that were answered.
    standings: Standings,
    /// For each name in turn: the label count of its shortest suffix that has no standing claim
    /// below it, if there is one. The list ends early if the report was full.
    quiet: Vec<Option<u8>>,
}

/// What one link says about one name.
#[derive(Clone, Debug)]
pub(crate) struct Word<'a> {
    /// Longest zone first.
    pub(crate) chain: Vec<&'a Standing>,
    pub(crate) quiet: Option<u8>,
}

impl<'a> Word<'a> {
    pub(crate) fn on(&self, zone: &Name) -> Option<&'a Standing> {
        self.chain.iter().copied().find(|s| s.claim.zone == *zone)
    }
}

pub(crate) fn request(names: &[Name]) -> Vec<u8> {
    codec::encode(&names)
}

/// Answers in at most `room` bytes. A request that is not understood gets an empty report.
pub(crate) fn answer(all: &Standings, request: &[u8], room: usize) -> Vec<u8> {
    let names: Vec<Name> = codec::decode(request).unwrap_or_default();
    let mut report = Report::default();
    let mut size = 16 + 2 * MAX_NAMES;
    for name in names.iter().take(MAX_NAMES) {
        let chain = name.ancestors().filter_map(|zone| all.get_key_value(&zone));
        let new: Vec<_> = chain
            .filter(|(zone, _)| !report.standings.contains_key(zone))
            .collect();
        size += codec::size(&new);
        if size > room {
            break;
        }
        let new = new.into_iter().map(|(zone, s)| (zone.clone(), s.clone()));
        report.standings.extend(new);
        let quiet = name
            .ancestors()
            .take_while(|suffix| !has_below(all, suffix));
        let labels = quiet.last().map(|suffix| suffix.label_count() as u8);
        report.quiet.push(labels);
    }
    codec::encode(&report)
}

/// In canonical order, the names below a name follow it directly.
fn has_below(all: &Standings, name: &Name) -> bool {
    let mut after = all.range((Bound::Excluded(name), Bound::Unbounded));
    after.next().is_some_and(|(zone, _)| zone.is_below(name))
}

impl Report {
    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        let report: Self = codec::decode(bytes)?;
        let sound = |(zone, s): (&Name, &Standing)| s.claim.zone == *zone && s.is_sound();
        report.standings.iter().all(sound).then_some(report)
    }

    /// The answer about `name`, which had this place in the request.
    pub(crate) fn word(&self, place: usize, name: &Name) -> Option<Word<'_>> {
        let quiet = *self.quiet.get(place)?;
        let chain = name
            .ancestors()
            .filter_map(|zone| self.standings.get(&zone));
        Some(Word {
            chain: chain.collect(),
            quiet: quiet.filter(|labels| usize::from(*labels) <= name.label_count()),
        })
    }
}
