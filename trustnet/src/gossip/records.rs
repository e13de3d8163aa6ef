//! Hard state, as key-value records for the application's store.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use borsh::{BorshDeserialize, BorshSerialize};

use super::Core;
use crate::digest::encode;
use crate::identity::{Fingerprint, Handle, NodeId, NodeName};
use crate::keys::Revocation;
use crate::reputation::Proof;
use crate::wire::{Announcement, Path};

/// The first byte of every value.
const VERSION: u8 = 1;

/// Milliseconds after an eviction for which unverified entries stay off the disk, so that a flood
/// cannot wear it out.
const FLOOD_SPAN: u64 = 60_000;

/// A key, and its new value or `None` to delete it.
type Record = (Vec<u8>, Option<Vec<u8>>);

#[derive(BorshSerialize)]
enum Key<'a> {
    Entry(Handle),
    Proof(Handle),
    Revocation(Handle),
    Pin(&'a NodeName),
}

#[derive(BorshSerialize, BorshDeserialize)]
enum Value {
    Entry {
        announcement: Announcement,
        serial: u64,
        /// Our identity when it was stored, which is where the paths end.
        holder: Handle,
        paths: Vec<Path>,
    },
    Proof(Proof<NodeId>),
    Revocation(Revocation, bool),
    Pin(NodeName, Vec<Fingerprint>),
}

fn record(key: &Key<'_>, value: Option<Value>) -> Record {
    (encode(key), value.map(|value| encode(&(VERSION, value))))
}

/// What differs from the store. Each set is bounded by what is held or stored.
#[derive(Default)]
pub(super) struct Unsaved {
    entries: BTreeSet<Handle>,
    proofs: BTreeMap<Handle, NodeId>,
    stored_proofs: HashSet<Handle>,
    revocations: BTreeSet<Handle>,
    pins: BTreeSet<NodeName>,
    discarded: Vec<Vec<u8>>,
    pub(super) revocation_news: Vec<(NodeId, bool)>,
}

impl Unsaved {
    pub(super) fn note_entry(&mut self, origin: Handle) {
        self.entries.insert(origin);
    }

    pub(super) fn note_removal(&mut self, origin: Handle, is_stored: bool) {
        self.entries.remove(&origin);
        if is_stored {
            self.discarded.push(encode(&Key::Entry(origin)));
        }
    }

    pub(super) fn note_proof(&mut self, node: &NodeId, is_verified: bool) {
        let key = node.handle();
        if is_verified || self.stored_proofs.contains(&key) {
            self.proofs.insert(key, node.clone());
        }
    }

    pub(super) fn note_revocation(&mut self, node: &NodeId, is_held: bool) {
        self.revocations.insert(node.handle());
        self.revocation_news.push((node.clone(), is_held));
    }

    pub(super) fn note_pin(&mut self, name: &NodeName) {
        self.pins.insert(name.clone());
    }
}

impl Core {
    /// What to write, in this order, to bring the store up to date.
    pub(crate) fn take_records(&mut self) -> Vec<Record> {
        let mut records: Vec<Record> = self
            .unsaved
            .discarded
            .drain(..)
            .map(|key| (key, None))
            .collect();
        for key in std::mem::take(&mut self.unsaved.revocations) {
            let value = self.revoked.record(&key);
            let value =
                value.map(|(revocation, is_lasting)| Value::Revocation(revocation, is_lasting));
            records.push(record(&Key::Revocation(key), value));
        }
        for name in std::mem::take(&mut self.unsaved.pins) {
            let pin = self
                .pins
                .by_name
                .get(&name)
                .filter(|pin| pin.keys.len() > 1);
            let value = pin.map(|pin| Value::Pin(name.clone(), pin.keys.clone()));
            records.push(record(&Key::Pin(&name), value));
        }
        let is_flooded = self.upkeep.has_met_flood_within(FLOOD_SPAN, self.now);
        self.unsaved.entries.retain(|origin| {
            let value = self.table.update(origin, |entry| {
                let is_due = entry.is_verified() || !is_flooded;
                entry.is_stored |= is_due;
                is_due.then(|| Value::Entry {
                    announcement: entry.announcement.clone(),
                    serial: entry.serial,
                    holder: self.handle,
                    paths: entry
                        .routes
                        .iter()
                        .map(|route| route.path.clone())
                        .collect(),
                })
            });
            let is_deferred = matches!(value, Some(None));
            records.extend(
                value
                    .flatten()
                    .map(|value| record(&Key::Entry(*origin), Some(value))),
            );
            is_deferred
        });
        for (key, node) in std::mem::take(&mut self.unsaved.proofs) {
            let proof = self.graph.proof(&node);
            match proof {
                Some(_) => self.unsaved.stored_proofs.insert(key),
                None => self.unsaved.stored_proofs.remove(&key),
            };
            records.push(record(&Key::Proof(key), proof.map(Value::Proof)));
        }
        records
    }

    /// Has everything written again, after the store failed to take some of it.
    pub(crate) fn save_everything(&mut self) {
        self.unsaved.revocations.extend(self.revocations_to_share());
        self.unsaved.pins.extend(self.pins.by_name.keys().cloned());
        self.unsaved
            .entries
            .extend(self.table.iter().map(|entry| entry.announcement.handle));
        for node in self.graph.verified() {
            self.unsaved.note_proof(node, true);
        }
    }

    /// Loads the store into a new core, and returns how many records were damaged. A record from a
    /// later version is an error that carries that version, and then nothing is loaded.
    pub(crate) fn restore(&mut self, stored: Vec<(Vec<u8>, Vec<u8>)>) -> Result<usize, u8> {
        let versions = stored
            .iter()
            .filter_map(|(_, value)| value.first().copied());
        if let Some(version) = versions.max().filter(|&version| version > VERSION) {
            return Err(version);
        }
        let (mut entries, mut proofs, mut damaged) = (Vec::new(), Vec::new(), 0);
        for (key, bytes) in stored {
            match borsh::from_slice(&bytes) {
                Ok((
                    VERSION,
                    Value::Entry {
                        announcement,
                        serial,
                        holder,
                        paths,
                    },
                )) => {
                    entries.push((serial, announcement, holder, paths));
                }
                Ok((VERSION, Value::Proof(proof))) => proofs.push(proof),
                Ok((VERSION, Value::Revocation(revocation, is_lasting))) => {
                    self.add_revocation(revocation, is_lasting, None);
                }
                Ok((VERSION, Value::Pin(name, keys))) => self.restore_pin(&name, keys),
                _ => {
                    damaged += 1;
                    self.unsaved.discarded.push(key);
                }
            }
        }
        self.apply_pins();
        entries.sort_by_key(|entry| entry.0);
        for (serial, announcement, holder, paths) in entries {
            self.serial = self.serial.max(serial.min(u64::MAX / 2).saturating_sub(1));
            self.restore_entry(announcement, holder, paths);
        }
        self.apply_pins();
        self.restore_proofs(proofs);
        self.enforce_cap();
        Ok(damaged)
    }

    fn restore_entry(&mut self, announcement: Announcement, holder: Handle, mut paths: Vec<Path>) {
        let origin = announcement.handle;
        let was_ours = origin == holder;
        if was_ours && announcement.id.name == self.id.name {
            self.restore_own(&announcement);
        }
        if self.settings.passive
            || was_ours != (origin == self.handle)
            || announcement.body.expires <= self.now.unix()
            || self.is_retired(&origin, announcement.body.sequence)
        {
            return self.unsaved.note_removal(origin, true);
        }
        if holder != self.handle {
            paths.clear();
        }
        let routes = paths
            .into_iter()
            .map(|path| self.route(&announcement, path))
            .collect();
        self.install(announcement, routes, None);
        self.table.update(&origin, |entry| entry.is_stored = true);
        self.unsaved.entries.remove(&origin);
    }

    fn restore_proofs(&mut self, proofs: Vec<Proof<NodeId>>) {
        self.graph.restore(proofs.iter().cloned());
        self.evaluate();
        while !self.graph.is_settled() {
            self.evaluate();
        }
        for proof in proofs {
            let key = proof.node().handle();
            self.unsaved.stored_proofs.insert(key);
            if self.graph.proof(proof.node()).as_ref() == Some(&proof) {
                self.unsaved.proofs.remove(&key);
            } else {
                self.unsaved.note_proof(proof.node(), false);
            }
        }
    }
}
