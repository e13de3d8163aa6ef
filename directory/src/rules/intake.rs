//! News from the overlay: announcements, reputations, and changes of key.

use transport::Name;
use trustnet::reputation::Status;

use super::{Entry, PathId, Peer, Rules};
use crate::claim::{Claim, Node};
use crate::payload::Payload;
use crate::standing::ZoneRecord;
use crate::time::Now;

/// Zones tracked for one path: four full announcements.
const MAX_ZONES_PER_PATH: usize = 16_384;
/// Zones tracked in all, at several KiB each. A zone that a verified key is inside is exempt, so
/// that liars who fill the table shut out no such member.
const MAX_ZONES: usize = 100_000;

/// The part of an announcement that matters here.
pub(crate) struct Announced {
    pub(crate) sequence: u64,
    pub(crate) expires: u64,
    pub(crate) payload: Payload,
}

impl Rules {
    /// Takes in a node's current announcement, and what is thought of its key.
    pub(crate) fn announce(
        &mut self,
        node: &Node,
        announced: Announced,
        (status, path): (Status, PathId),
        now: Now,
    ) {
        let unchanged = self.peers.get(node).filter(|old| old.status == status);
        let peer = Peer {
            rated_at: unchanged.map_or(now.tick, |old| old.rated_at),
            announced,
            status,
            path,
        };
        let old = self.peers.insert(node.clone(), peer);
        if let Some(old) = &old {
            self.unfile_claims(node, old);
        }
        self.file_claims(node, old.as_ref(), now);
    }

    /// The overlay no longer holds the node. That is no withdrawal: its standing claims run on
    /// until they expire.
    pub(crate) fn forget(&mut self, node: &Node) {
        if let Some(old) = self.peers.remove(node) {
            self.unfile_claims(node, &old);
        }
    }

    /// The key was revoked, so what it said is void.
    pub(crate) fn revoke(&mut self, node: &Node) {
        self.forget(node);
        for (zone, entry) in &mut self.zones {
            if let Some(standing) = entry.record.standing.as_mut().filter(|s| s.has(node)) {
                standing.members.retain(|member| member.node != *node);
                entry.drop_cache = true;
                self.marked.insert(zone.clone());
            }
        }
    }

    /// Both keys have signed a hand-over, so `new` inherits what `old` holds.
    pub(crate) fn hand_over(&mut self, old: &Node, new: &Node) {
        let Some(heir) = self
            .peers
            .get(new)
            .filter(|heir| heir.status > Status::Rejected)
        else {
            return;
        };
        for offer in &heir.announced.payload.offers {
            let zone = &offer.claim.zone;
            let Some(entry) = self.zones.get_mut(zone) else {
                continue;
            };
            let mut members = entry
                .record
                .standing
                .iter_mut()
                .flat_map(|s| &mut s.members);
            if let Some(member) = members.find(|member| member.node == *old) {
                (member.node, member.sequence) = (new.clone(), 0);
                entry.retire(old.key);
                self.marked.insert(zone.clone());
            }
        }
    }

    /// A claim counts only if it lists its maker, and the maker is inside the zone (7.4.2).
    pub(super) fn counts(&self, node: &Node, claim: &Claim) -> bool {
        claim.server(&node.name).is_some()
            && (self.settings.hosted_zones || node.name.is_within(&claim.zone))
    }

    fn unfile_claims(&mut self, node: &Node, old: &Peer) {
        for offer in &old.announced.payload.offers {
            if let Some(entry) = self.zones.get_mut(&offer.claim.zone) {
                entry.claimants.remove(node);
                self.marked.insert(offer.claim.zone.clone());
            }
        }
    }

    /// Enters the node's claims under their zones. `old` is what was known of it before.
    pub(super) fn file_claims(&mut self, node: &Node, old: Option<&Peer>, now: Now) {
        let Some(peer) = self.peers.remove(node) else {
            return;
        };
        let payload = &peer.announced.payload;
        let credible = peer.status >= Status::Likely;
        let promoted = old.is_none_or(|old| old.status < peer.status);
        let former = old.map(|old| &old.announced.payload);
        for offer in &payload.offers {
            let zone = &offer.claim.zone;
            if !self.counts(node, &offer.claim) || !self.track(zone, node, &peer, now) {
                continue;
            }
            let Some(entry) = self.zones.get_mut(zone) else {
                continue;
            };
            entry.claimants.insert(node.clone());
            self.marked.insert(zone.clone());
            let before = former.and_then(|payload| payload.offer(zone));
            let news = promoted || before.is_none_or(|before| before.claim != offer.claim);
            let standing = entry.standing();
            let holds = standing.is_some_and(|standing| standing.has(node));
            // Rivals wait whatever the parent says, and members' changes are seen to in review.
            let has_prospects = standing.is_none_or(|standing| {
                !holds && !standing.is_verified() && standing.claim.server(&node.name).is_some()
            });
            entry.wants_check |= news && credible && has_prospects;
            entry.has_news |= news && holds;
            if (!holds || entry.salvaged) && (promoted || before.is_none()) {
                self.ask_links(zone);
            }
        }
        for introduction in &payload.introductions {
            let known = former.is_some_and(|former| former.introductions.contains(introduction));
            let zone = &introduction.zone;
            let by_parent = || self.enclosing(zone).is_some_and(|above| above.has(node));
            if !known
                && by_parent()
                && let Some(entry) = self.zones.get_mut(zone)
            {
                entry.wants_check |= entry.standing().is_none();
                self.marked.insert(zone.clone());
            }
        }
        // After a restart, nothing else ties a withdrawal to the claim that it ends.
        if old.is_none() {
            let zones = match self.settings.hosted_zones {
                true => self.zones_held_by(node),
                false => node.name.ancestors().collect(),
            };
            self.marked.extend(zones);
        }
        self.peers.insert(node.clone(), peer);
    }

    fn zones_held_by(&self, node: &Node) -> Vec<Name> {
        let held = |entry: &Entry| entry.standing().is_some_and(|s| s.has(node));
        let zones = self.zones.iter().filter(|(_, entry)| held(entry));
        zones.map(|(zone, _)| zone.clone()).collect()
    }

    /// Makes sure that the zone has an entry, if the limits allow.
    fn track(&mut self, zone: &Name, node: &Node, peer: &Peer, now: Now) -> bool {
        if self.zones.contains_key(zone) {
            return true;
        }
        let exempt = peer.status == Status::Verified && node.name.is_within(zone);
        let path = self.paths.entry(peer.path.clone()).or_default();
        if path.zones >= MAX_ZONES_PER_PATH || self.zones.len() >= MAX_ZONES && !exempt {
            self.overflows += 1;
            return false;
        }
        path.zones += 1;
        let entry = Entry::new(ZoneRecord::default(), Some(peer.path.clone()), now.tick);
        self.zones.insert(zone.clone(), entry);
        true
    }
}
