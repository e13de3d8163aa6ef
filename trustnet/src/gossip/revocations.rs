//! Revoked keys. A revocation proves itself, so it needs no path, and anyone may pass it on.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use super::{Core, LinkId};
use crate::identity::{Handle, NodeId, NodeName};
use crate::keys::Revocation;
use crate::wire::Offer;

/// Revocations of keys that we pinned or had verified are kept for good, up to this many.
const MAX_LASTING: usize = 16_384;

/// Anyone can invent a key and revoke it, so of other revocations each link gets this many places.
const MAX_PER_LINK: usize = 512;

#[derive(Default)]
pub(super) struct Revocations {
    /// Each with whether it is kept for good.
    all: BTreeMap<Handle, (Revocation, bool)>,
    lasting: usize,
    /// The others, oldest first, by the pinned link that brought them.
    passing: HashMap<Option<NodeName>, VecDeque<Handle>>,
}

impl Revocations {
    pub(super) fn get(&self, key: &Handle) -> Option<&Revocation> {
        Some(&self.all.get(key)?.0)
    }

    pub(super) fn record(&self, key: &Handle) -> Option<(Revocation, bool)> {
        self.all.get(key).cloned()
    }
}

impl Core {
    pub(crate) fn is_revoked(&self, node: &NodeId) -> bool {
        !self.revoked.all.is_empty() && self.revoked.all.contains_key(&node.handle())
    }

    /// Publishes the operator's revocation. Returns whether it is properly signed.
    pub(crate) fn revoke(&mut self, revocation: Revocation) -> bool {
        let is_signed = revocation.is_signed(self.settings.scheme);
        if is_signed {
            self.add_revocation(revocation, true, None);
        }
        is_signed
    }

    pub(super) fn revocations_to_share(&self) -> BTreeSet<Handle> {
        self.revoked.all.keys().copied().collect()
    }

    pub(super) fn take_revocation(&mut self, link: LinkId, revocation: Revocation) {
        let key = revocation.node().handle();
        let Some(state) = self.links.get(&link) else {
            return;
        };
        let source = state.peer.as_ref().map(|peer| peer.name.clone());
        let source = source.filter(|name| self.pins.by_name.contains_key(name));
        let matters = self.is_vouched(&key) || key == self.handle;
        if self.revoked.all.contains_key(&key) || source.is_none() && !matters {
            return;
        }
        if revocation.is_signed(self.settings.scheme) {
            self.add_revocation(revocation, matters, source);
        } else {
            self.counters.invalid += 1;
            self.close(link, "it sent a revocation with a wrong signature");
        }
    }

    pub(super) fn add_revocation(
        &mut self,
        revocation: Revocation,
        matters: bool,
        source: Option<NodeName>,
    ) {
        let node = revocation.node();
        let key = node.handle();
        if self.revoked.all.contains_key(&key) {
            return;
        }
        let is_lasting = matters && self.revoked.lasting < MAX_LASTING;
        self.revoked.all.insert(key, (revocation, is_lasting));
        self.unsaved.note_revocation(&node, true);
        if is_lasting {
            self.revoked.lasting += 1;
        } else {
            self.take_place(key, source);
        }
        // Passing on only what we held leaves inventions no faster way round than the scheduler's.
        if matters || self.table.get(&key).is_some() || self.successors.contains_key(&key) {
            for state in self.links.values_mut() {
                state.outbound.revocations.insert(key);
            }
        }
        if key != self.handle {
            self.forget(&key);
        }
        self.void_handover(&node);
        if self.pins.contains(&key) {
            self.apply_pins();
            self.reconsider_announcement(0);
        }
    }

    fn take_place(&mut self, key: Handle, source: Option<NodeName>) {
        let places = self.revoked.passing.entry(source).or_default();
        places.push_back(key);
        if places.len() > MAX_PER_LINK
            && let Some(oldest) = places.pop_front()
            && let Some((dropped, _)) = self.revoked.all.remove(&oldest)
        {
            self.unsaved.note_revocation(&dropped.node(), false);
            for state in self.links.values_mut() {
                state.outbound.revocations.remove(&oldest);
            }
        }
    }

    /// A thief could have signed the hand-over, so the new key keeps only what names it directly.
    fn void_handover(&mut self, revoked: &NodeId) {
        let Some(&heir) = self.successors.get(&revoked.handle()) else {
            return;
        };
        let voided = self.table.update(&heir, |entry| {
            let valid = entry
                .aliases
                .iter()
                .take_while(|alias| *alias != revoked)
                .count();
            (
                entry.announcement.id.clone(),
                entry.aliases.split_off(valid),
            )
        });
        if let Some((id, aliases)) = voided {
            self.drop_aliases(&aliases);
            self.relink(&heir);
            self.changed.push(id);
        }
    }

    /// Tells a link that offers a revoked key, or its heir, what it has missed.
    pub(super) fn correct_revoked(&mut self, link: LinkId, offer: &Offer) {
        let keys = offer.former.iter().chain([&offer.origin]);
        if let Some(state) = self.links.get_mut(&link) {
            state
                .outbound
                .revocations
                .extend(keys.filter(|key| self.revoked.all.contains_key(key)));
        }
    }

    /// The keys that have been revoked, or whose revocation was dropped, since the last call.
    pub(crate) fn take_revoked(&mut self) -> Vec<(NodeId, bool)> {
        std::mem::take(&mut self.unsaved.revocation_news)
    }
}
