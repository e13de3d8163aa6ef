//! Our own links: the key that is configured for each, and the hand-overs that we followed from it.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::Core;
use crate::identity::{Fingerprint, Handle, NodeId, NodeName};
use crate::keys::Handover;

/// Milliseconds before we list a neighbour's new key, by when its own announcement is ahead of ours.
const FOLLOW_DELAY: u64 = 5000;

/// The keys remembered for one pin. Beyond it the oldest but the configured one is forgotten.
const MAX_FOLLOWED: usize = 64;

/// What a peer that has proved its key is to us.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Standing {
    Pinned,
    /// Not pinned, but fit for an automatic link.
    Verified,
    /// We pin this other key for its name.
    WrongKey(Fingerprint),
    Revoked,
    Stranger,
}

pub(super) struct Pin {
    /// The configured key, then each that it has handed over to.
    pub(super) keys: Vec<Fingerprint>,
    /// The last of them.
    current: NodeId,
    /// Whether any of them is revoked. A thief may have signed the hand-overs after it.
    pub(super) is_revoked: bool,
}

#[derive(Default)]
pub(super) struct Pins {
    pub(super) by_name: BTreeMap<NodeName, Pin>,
    handles: HashSet<Handle>,
    /// The pins that the graph has.
    anchored: BTreeSet<NodeId>,
}

impl Pins {
    pub(super) fn contains(&self, key: &Handle) -> bool {
        self.handles.contains(key)
    }

    pub(super) fn in_force(&self) -> impl Iterator<Item = &NodeId> {
        self.by_name
            .values()
            .filter(|pin| !pin.is_revoked)
            .map(|pin| &pin.current)
    }
}

impl Pin {
    fn new(name: &NodeName, keys: Vec<Fingerprint>, last: Fingerprint) -> Self {
        Self {
            keys,
            current: NodeId::new(name.clone(), last),
            is_revoked: false,
        }
    }

    fn ids(&self) -> impl Iterator<Item = NodeId> {
        self.keys.iter().map(|&key| self.current.with_key(key))
    }
}

impl Core {
    /// The key that is in force for a configured link.
    pub(crate) fn pinned_key(&self, name: &NodeName) -> Option<Fingerprint> {
        Some(self.pins.by_name.get(name)?.current.key)
    }

    /// Judges a peer that has proved its key, and whose hand-overs have been checked.
    pub(crate) fn standing(&self, peer: &NodeId, handovers: &[Handover]) -> Standing {
        if self.is_revoked(peer) {
            return Standing::Revoked;
        }
        match self.pins.by_name.get(&peer.name) {
            Some(pin) if pin.is_revoked => Standing::Revoked,
            Some(pin) if pin.current == *peer => Standing::Pinned,
            Some(pin) => match self.keys_after(pin.current.key, peer, handovers) {
                Some(keys) if keys.iter().any(|&key| self.is_revoked(&peer.with_key(key))) => {
                    Standing::Revoked
                }
                Some(_) => Standing::Pinned,
                None => Standing::WrongKey(pin.current.key),
            },
            None if peer.name != self.id.name && self.graph.is_verified(peer) => Standing::Verified,
            None => Standing::Stranger,
        }
    }

    /// The keys by which `handovers` lead on from `pinned`, if they do.
    fn keys_after(
        &self,
        pinned: Fingerprint,
        peer: &NodeId,
        handovers: &[Handover],
    ) -> Option<Vec<Fingerprint>> {
        let mut keys = Handover::old_keys(handovers);
        let position = keys.iter().position(|&key| key == pinned)?;
        keys.push(peer.key);
        Some(keys.split_off(position + 1))
    }

    /// Moves a pin along checked hand-overs that start from it.
    pub(super) fn follow(&mut self, peer: &NodeId, handovers: &[Handover]) {
        let keys = self
            .pinned_key(&peer.name)
            .and_then(|key| self.keys_after(key, peer, handovers));
        let (Some(keys), Some(pin)) = (keys, self.pins.by_name.get_mut(&peer.name)) else {
            return;
        };
        if pin.is_revoked {
            return;
        }
        pin.keys.extend(keys);
        pin.keys
            .drain(1..=pin.keys.len().saturating_sub(MAX_FOLLOWED));
        pin.current = peer.clone();
        self.unsaved.note_pin(&peer.name);
        self.apply_pins();
        self.reconsider_announcement(FOLLOW_DELAY);
    }

    pub(super) fn note_handshake(&mut self, peer: &NodeId) {
        if self.pins.anchored.contains(peer) {
            self.graph.set_pin(peer, true);
        }
    }

    /// Takes the pins from the settings. One that was edited starts afresh.
    pub(super) fn configure_pins(&mut self) {
        let mut earlier = std::mem::take(&mut self.pins.by_name);
        for id in &self.settings.pins {
            let is_unedited = earlier
                .get(&id.name)
                .is_some_and(|pin| pin.keys[0] == id.key);
            let kept = is_unedited.then(|| earlier.remove(&id.name)).flatten();
            let pin = kept.unwrap_or_else(|| Pin::new(&id.name, vec![id.key], id.key));
            self.pins.by_name.insert(id.name.clone(), pin);
        }
        for name in earlier.keys() {
            self.unsaved.note_pin(name);
        }
        self.apply_pins();
        self.reconsider_announcement(0);
    }

    /// Takes back the hand-overs that were followed before a restart, unless the pin was edited.
    pub(super) fn restore_pin(&mut self, name: &NodeName, keys: Vec<Fingerprint>) {
        match (self.pins.by_name.get_mut(name), keys.last()) {
            (Some(pin), Some(&last)) if pin.keys[0] == keys[0] => *pin = Pin::new(name, keys, last),
            _ => self.unsaved.note_pin(name),
        }
    }

    /// Brings the graph and the links into line with the pins.
    pub(super) fn apply_pins(&mut self) {
        let mut anchored = BTreeSet::new();
        self.pins.handles.clear();
        for pin in self.pins.by_name.values_mut() {
            self.pins.handles.extend(pin.ids().map(|id| id.handle()));
            let is_revoked = pin.ids().any(|id| self.revoked.get(&id.handle()).is_some());
            pin.is_revoked = is_revoked;
            if !is_revoked {
                // An old key stays until the new one's announcement takes its place.
                anchored.extend(
                    pin.ids()
                        .filter(|id| self.table.get(&id.handle()).is_some()),
                );
                anchored.insert(pin.current.clone());
            }
        }
        for dropped in self.pins.anchored.difference(&anchored) {
            self.graph.remove_pin(dropped);
        }
        let added: Vec<_> = anchored.difference(&self.pins.anchored).cloned().collect();
        for id in &added {
            self.graph.set_pin(id, false);
        }
        self.pins.anchored = anchored;
        self.close_unwelcome_links();
        self.unpark(&added.iter().map(NodeId::handle).collect::<Vec<_>>());
    }

    pub(super) fn close_unwelcome_links(&mut self) {
        let is_welcome = |peer: &NodeId| match self.standing(peer, &[]) {
            Standing::Pinned => true,
            Standing::Verified => self.settings.takes_automatic_links,
            _ => false,
        };
        let unwelcome = self
            .links
            .iter()
            .filter(|(_, state)| !state.peer.iter().all(is_welcome));
        for link in unwelcome.map(|(&link, _)| link).collect::<Vec<_>>() {
            self.close(link, "its key is no longer accepted");
        }
    }
}
