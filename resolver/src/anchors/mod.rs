//! Where chains of trust start: configured anchors, kept current by RFC 5011, and the negative
//! anchors of RFC 7646.

mod configured;
mod rollover;
mod state_file;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};
use transport::dnssec::{Dnskey, Ds};
use transport::{Name, Record, Type, zonefile};

use rollover::TrustPoint;

/// The DS and DNSKEY records that are trusted for a zone.
#[derive(Clone, Debug)]
pub(crate) struct Anchor {
    pub(crate) zone: Name,
    pub(crate) records: Arc<[Record]>,
}

pub(crate) struct Anchors {
    points: HashMap<Name, RwLock<TrustPoint>>,
    insecure: HashSet<Name>,
    /// Shared with the anchors from before a reload, so that two saves never overlap.
    storage: RwLock<Arc<Mutex<Storage>>>,
}

#[derive(Default)]
struct Storage {
    path: Option<PathBuf>,
    /// What the file holds.
    saved: state_file::State,
}

impl Anchors {
    /// Reads the anchors in `file`, or takes the built-in ones of the root.
    pub(crate) fn load(file: Option<&Path>, insecure: &[Name]) -> Result<Self, zonefile::Error> {
        let zones = configured::read(file)?.into_iter();
        let point = |(zone, records): (Name, _)| {
            let point = TrustPoint::new(zone.clone(), records);
            (zone, RwLock::new(point))
        };
        Ok(Self {
            points: zones.map(point).collect(),
            insecure: insecure.iter().cloned().collect(),
            storage: RwLock::default(),
        })
    }

    /// Takes up what an earlier run has learnt, and keeps what this one learns in `data_dir`.
    pub(crate) fn restore(&self, data_dir: &Path) -> Result<(), zonefile::Error> {
        let path = data_dir.join(state_file::NAME);
        let saved = state_file::read(&path)?;
        self.resume(&saved);
        let path = Some(path);
        *self.storage.read().lock() = Storage { path, saved };
        Ok(())
    }

    /// Carries on from the anchors in force before a reload. Gives the zones whose anchors differ.
    pub(crate) fn inherit(&self, old: &Self) -> Vec<Name> {
        self.resume(&old.state());
        *self.storage.write() = old.storage.read().clone();
        for (zone, point) in &self.points {
            let due = old.points.get(zone).and_then(|old| old.read().due);
            point.write().due = due;
        }
        let trusted = |anchors: &Self, zone| Some(anchors.points.get(zone)?.read().trusted());
        let zones: HashSet<&Name> = self.points.keys().chain(old.points.keys()).collect();
        let differs = |zone: &_| trusted(self, *zone) != trusted(old, *zone);
        zones.into_iter().filter(differs).cloned().collect()
    }

    #[cfg(fuzzing)]
    pub(crate) fn resume_from(&self, state_file: &[u8]) {
        self.resume(&state_file::decode(state_file).unwrap_or_default());
    }

    fn resume(&self, state: &state_file::State) {
        for (zone, learnt) in state {
            if let Some(point) = self.points.get(zone) {
                point.write().resume(learnt.clone());
            }
        }
    }

    fn state(&self) -> state_file::State {
        let points = self.points.iter();
        let learnt =
            points.filter_map(|(zone, point)| Some((zone.clone(), point.read().learnt()?)));
        learnt.collect()
    }

    /// The anchor from which `name` is validated. `None` if it is not validated.
    pub(crate) fn closest(&self, name: &Name) -> Option<Anchor> {
        name.ancestors()
            .take_while(|zone| !self.insecure.contains(zone))
            .find_map(|zone| self.at(zone))
    }

    /// A zone all of whose keys are revoked counts as never configured (RFC 5011, 5).
    fn at(&self, zone: Name) -> Option<Anchor> {
        let records = self.points.get(&zone)?.read().trusted();
        (!records.is_empty()).then_some(Anchor { zone, records })
    }

    /// Whether a negative anchor turns validation off for `name`.
    pub(crate) fn is_excepted(&self, name: &Name) -> bool {
        !self.insecure.is_empty()
            && name.ancestors().any(|zone| self.insecure.contains(&zone))
            && self.closest(name).is_none()
    }

    /// The zone whose keys are to be fetched next, and when.
    pub(crate) fn next_refresh(&self, now: u32) -> Option<(Name, u32)> {
        let points = self.points.iter();
        let due = points.filter_map(|(zone, point)| Some((zone, point.write().next_refresh(now)?)));
        let (zone, when) = due.min_by_key(|(_, when)| *when)?;
        Some((zone.clone(), when))
    }

    /// Learns from a zone's DNSKEY RRset, not yet validated, or empty if it could not be had.
    /// Gives whether a key has lost its trust, so that what it signed must be forgotten.
    pub(crate) fn observe(&self, zone: &Name, rrset: &[Record], now: u32) -> bool {
        let point = self.points.get(zone);
        point.is_some_and(|point| point.write().observe(rrset, now))
    }

    /// Drops the keys that `zone` has revoked, which are good for nothing (RFC 5011, 2.1).
    pub(crate) fn drop_revoked(&self, zone: &Name, dnskeys: &mut Vec<Record>) {
        if let Some(point) = self.points.get(zone).map(RwLock::read) {
            dnskeys.retain(|record| !point.has_revoked(record));
        }
    }

    /// Writes the state file if it is out of date. This blocks.
    pub(crate) fn save(&self) {
        let storage = self.storage.read().clone();
        let mut storage = storage.lock();
        let state = self.state();
        let Some(path) = storage.path.as_ref().filter(|_| state != storage.saved) else {
            return;
        };
        match state_file::write(path, &state) {
            Ok(()) => storage.saved = state,
            Err(cause) => {
                let path = path.display();
                tracing::error!(%path, %cause, "cannot save the trust anchors; will try again");
            }
        }
    }

    /// Whether a secure answer must become SERVFAIL, to tell the client which of the root's keys
    /// are trusted (RFC 8509, 2.2). The name is in lower case.
    #[inline]
    pub(crate) fn sentinel_fails(&self, wire_name: &[u8], qtype: Type) -> bool {
        let Some((asks_if_trusted, tag)) = sentinel(wire_name) else {
            return false;
        };
        let tag_of = |record: &Record| {
            let of_key = || Dnskey::of(record).map(|key| key.key_tag());
            Ds::of(record).map(|ds| ds.key_tag).or_else(of_key)
        };
        let is_trusted = self.at(Name::root()).is_some_and(|root| {
            let mut tags = root.records.iter().filter_map(tag_of);
            tags.any(|trusted| u32::from(trusted) == tag)
        });
        matches!(qtype, Type::A | Type::AAAA) && is_trusted != asks_if_trusted
    }
}

/// Whether the first label asks "is" or "is not", and the key tag, which has five digits.
#[inline]
fn sentinel(wire_name: &[u8]) -> Option<(bool, u32)> {
    let (length, rest) = wire_name.split_first()?;
    let label = rest.get(..usize::from(*length))?;
    let question = label.strip_prefix(b"root-key-sentinel-")?;
    let (kind, digits) = question.split_last_chunk::<5>()?;
    let mut digits = digits.iter().map(|digit| char::from(*digit).to_digit(10));
    let tag = digits.try_fold(0, |tag, digit| Some(tag * 10 + digit?))?;
    matches!(kind, b"is-ta-" | b"not-ta-").then_some((kind == b"is-ta-", tag))
}
