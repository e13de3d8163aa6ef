//! Checking a delivered announcement, and making it part of the table and the graph.

use super::choose::SHORT_ENOUGH;
use super::schedule::Route;
use super::table::{Entry, weight};
use super::{Core, LinkId, pace};
use crate::identity::{Handle, NodeId};
use crate::limits::{CLOCK_SLACK, LIFETIME, MAX_HOPS};
use crate::wire::{Announcement, Delivery, Path, Want};

/// The last defence, for when `k` is 0 or there are more than `k` liars, and inventions verify.
const MAX_VERIFIED_MEMORY: usize = 3 << 30;

impl Core {
    /// Whether a held announcement or our own settings name this key.
    pub(super) fn is_expected(&self, key: &Handle) -> bool {
        self.table.is_listed(key) || self.pins.contains(key) || self.table.get(key).is_some()
    }

    /// Whether this key is pinned or verified, or counts as one that is.
    pub(super) fn is_vouched(&self, key: &Handle) -> bool {
        let entry = self.table.get(self.successors.get(key).unwrap_or(key));
        self.pins.contains(key) || entry.is_some_and(Entry::is_verified)
    }

    /// Whether the key is revoked or has handed over, or a later announcement of its has expired.
    pub(super) fn is_retired(&self, key: &Handle, sequence: u64) -> bool {
        self.revoked.get(key).is_some()
            || self.successors.contains_key(key)
            || self.upkeep.is_replay(key, sequence)
    }

    pub(super) fn is_current(&self, announcement: &Announcement) -> bool {
        let left = announcement.body.expires.saturating_sub(self.now.unix());
        (1..=LIFETIME + CLOCK_SLACK).contains(&left)
    }

    pub(super) fn admit(&mut self, link: LinkId, want: &Want, deposit: u64, delivery: Delivery) {
        let held = self
            .table
            .get(&want.origin)
            .map(|entry| entry.announcement.clone());
        let asked_about = held.clone().filter(|held| want.held == Some(held.digest));
        let Some(announcement) = delivery.announcement.or(asked_about) else {
            return;
        };
        let Some(peer) = self.links.get(&link).and_then(|state| state.peer.as_ref()) else {
            return;
        };
        let (sender, cost) = (peer.name.clone(), pace::cost(&announcement, &delivery.path));
        self.pace.refund(&sender, deposit);
        self.pace.charge(&sender, cost, self.now.steady);
        let is_held = held
            .as_ref()
            .is_some_and(|held| held.digest == announcement.digest);
        let scheme = self.settings.scheme;
        if announcement.handle != want.origin
            || !(is_held || announcement.is_signed(scheme))
            || !delivery.path.carries(&announcement, peer, &self.id, scheme)
        {
            self.counters.invalid += 1;
            return;
        }
        if announcement.handle == self.handle {
            return self.meet_own(&announcement);
        }
        let is_gain = if is_held {
            self.add_route(link, &announcement, delivery.path)
        } else {
            self.replace(link, announcement, held.as_ref(), delivery.path)
        };
        if is_gain && self.table.get(&want.origin).is_some_and(Entry::is_free) {
            self.pace.refund(&sender, cost);
        }
    }

    /// Takes a checked announcement if it is news and there is room, and returns whether it was.
    fn replace(
        &mut self,
        link: LinkId,
        new: Announcement,
        held: Option<&Announcement>,
        path: Path,
    ) -> bool {
        if !self.supersedes(&new, held) {
            return false;
        }
        if !self.has_room_for(&new, held) || !self.is_current(&new) {
            self.note_loss(link);
            return false;
        }
        self.counters.accepted += 1;
        let route = self.route(&new, path);
        self.install(new, vec![route], Some(link));
        true
    }

    /// Of two announcements with one number, everyone keeps the one with the lower digest.
    fn supersedes(&mut self, new: &Announcement, held: Option<&Announcement>) -> bool {
        match held {
            _ if self.is_retired(&new.handle, new.body.sequence) => false,
            None => true,
            Some(held) if held.body.sequence == new.body.sequence => {
                self.note_equivocation(&new.id, new.body.sequence);
                new.digest < held.digest
            }
            Some(held) => held.body.sequence < new.body.sequence,
        }
    }

    /// A node is learnt only once something that we hold lists it.
    fn has_room_for(&self, new: &Announcement, held: Option<&Announcement>) -> bool {
        let is_expected = self.is_expected(&new.handle)
            || new.former().any(|old| self.is_expected(&old.handle()));
        let grows = held.is_none_or(|held| new.size > held.size);
        is_expected && !(grows && self.table.verified_memory() > MAX_VERIFIED_MEMORY)
    }

    pub(super) fn route(&mut self, announcement: &Announcement, path: Path) -> Route {
        let is_verified = self.graph.is_verified(&announcement.id);
        let route = self
            .usage
            .route(path, if is_verified { 0 } else { weight(announcement) });
        if route.is_heavy() {
            self.upkeep.request_review();
        }
        route
    }

    /// Keeps the shortest and the least-used path. A clear gain is passed on, and returns true.
    fn add_route(&mut self, link: LinkId, announcement: &Announcement, path: Path) -> bool {
        let route = self.route(announcement, path);
        let usage = &self.usage;
        let is_gain = self.table.update(&announcement.handle, |entry| {
            let is_gain = entry
                .shortest()
                .zip(entry.lightest())
                .is_none_or(|(short, light)| {
                    short.path.len() > SHORT_ENOUGH.max(route.path.len())
                        || route.path.len() < MAX_HOPS
                            && usage.is_clearly_lighter(&route.tags, &light.tags)
                });
            entry.routes.push(route);
            entry
                .routes
                .sort_by_cached_key(|route| (route.path.len() >= MAX_HOPS, route.rank()));
            let lengths = entry.routes.iter().map(|route| route.path.len());
            let shortest = lengths.zip(0..).min().map_or(0, |(_, index)| index);
            entry.routes.swap(shortest.min(1), shortest);
            entry.routes.truncate(shortest.min(1) + 1);
            is_gain
        });
        if is_gain == Some(true) {
            self.counters.rerouted += 1;
            self.unsaved.note_entry(announcement.handle);
            self.offer_to_all(&announcement.handle, Some(link));
        }
        is_gain == Some(true)
    }

    /// Puts a checked announcement in the place of any earlier one.
    pub(super) fn install(
        &mut self,
        announcement: Announcement,
        routes: Vec<Route>,
        source: Option<LinkId>,
    ) {
        let origin = announcement.handle;
        let earlier = self.table.remove(&origin);
        let mut entry = Entry {
            routes,
            spares: Vec::new(),
            serial: earlier
                .as_ref()
                .map_or_else(|| self.next_serial(), |earlier| earlier.serial),
            status: None,
            versions: weight(&announcement),
            aliases: Vec::new(),
            is_stored: false,
            announcement: announcement.clone(),
        };
        if let Some(earlier) = earlier {
            entry.versions = entry.versions.saturating_add(earlier.versions);
            entry.is_stored = earlier.is_stored;
            self.drop_aliases(&earlier.aliases);
        }
        // A new key is no fresh start for a node that announces without pause.
        let former = announcement
            .former()
            .filter_map(|id| self.table.get(&id.handle()));
        entry.versions = former.fold(entry.versions, |sum, old| sum.saturating_add(old.versions));
        entry.aliases = self.take_over(&announcement);
        entry.status = self.graph.status(&announcement.id);
        let has_aliases = !entry.aliases.is_empty();
        self.table.insert(entry);
        self.relink(&origin);
        if has_aliases {
            self.follow(&announcement.id, &announcement.body.handovers);
            self.apply_pins();
        }
        self.changed.push(announcement.id.clone());
        self.unsaved.note_entry(origin);
        self.offer_to_all(&origin, source);
        self.unpark(&announcement.listed);
    }

    /// Makes the former keys count as the new one, and returns those that do.
    fn take_over(&mut self, new: &Announcement) -> Vec<NodeId> {
        let mut aliases = Vec::new();
        for old in new.former() {
            let key = old.handle();
            if self.revoked.get(&key).is_some() || key == self.handle {
                break;
            }
            // The keys between this one and the new one have just been forgotten, with their claims.
            if self.successors.contains_key(&key) {
                self.note_second_handover(&old);
                break;
            }
            if new.handle != self.handle {
                self.graph.rename(&old, &new.id);
            }
            self.forget(&key);
            self.successors.insert(key, new.handle);
            aliases.push(old);
        }
        aliases
    }

    pub(super) fn drop_aliases(&mut self, aliases: &[NodeId]) {
        for alias in aliases {
            self.successors.remove(&alias.handle());
        }
    }

    /// Gives the graph the links of an entry that their other ends list too.
    pub(super) fn relink(&mut self, origin: &Handle) {
        let Some(entry) = self.table.get(origin).filter(|_| *origin != self.handle) else {
            return;
        };
        let id = &entry.announcement.id;
        let certified = entry.announcement.listed.iter().filter_map(|key| {
            let peer = &self
                .table
                .get(self.successors.get(key).unwrap_or(key))?
                .announcement;
            let lists_back = entry.aliases.iter().chain([id]).any(|key| peer.lists(key));
            lists_back.then(|| peer.id.clone())
        });
        self.graph.set_links(id, &certified.collect::<Vec<_>>());
    }

    /// Removes an entry and everything that rests on it.
    pub(super) fn forget(&mut self, origin: &Handle) -> Option<Entry> {
        let entry = self.table.remove(origin)?;
        self.drop_aliases(&entry.aliases);
        self.graph.remove(&entry.announcement.id);
        for state in self.links.values_mut() {
            state.outbound.forget(entry.serial);
        }
        self.unsaved.note_removal(*origin, entry.is_stored);
        self.changed.push(entry.announcement.id.clone());
        Some(entry)
    }
}
