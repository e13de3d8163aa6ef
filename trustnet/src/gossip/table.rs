//! The announcements that we hold, and the memory that they take.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::LinkId;
use super::schedule::{Rank, Route};
use crate::identity::{Handle, NodeId};
use crate::limits::MAX_HOPS;
use crate::reputation::Status;
use crate::wire::{Announcement, Offer, Tag};

/// Estimates, in bytes, of what an entry, a listed link, a hop and a spare take beside their wire
/// form: in this table, the graph, the counters and the queues.
const ENTRY_OVERHEAD: usize = 1536;
const LINK_OVERHEAD: usize = 256;
const HOP_OVERHEAD: usize = 512;
const SPARE_OVERHEAD: usize = 64;

/// A verified node may announce this often between two decays before it loses its place.
const FREE_VERSIONS: u32 = 4;

/// A message counts once more for each this many bytes, so that size cannot stand in for number.
const BYTES_PER_COUNT: usize = 4096;

pub(super) fn weight(announcement: &Announcement) -> u32 {
    1 + (announcement.size / BYTES_PER_COUNT) as u32
}

/// An offer that we passed over. It is taken up if our own path turns out to be a poor one.
pub(super) struct Spare {
    pub(super) link: LinkId,
    pub(super) shortest: u8,
    pub(super) lightest: Arc<[Tag]>,
}

pub(super) struct Entry {
    pub(super) announcement: Announcement,
    /// The shortest and the least-used path that we know, which are often the same one.
    pub(super) routes: Vec<Route>,
    pub(super) spares: Vec<Spare>,
    /// The order in which origins were learnt, so those who list a node come before it.
    pub(super) serial: u64,
    pub(super) status: Option<Status>,
    /// Recent announcements by this origin, weighed by size.
    pub(super) versions: u32,
    /// The former keys that count as this one.
    pub(super) aliases: Vec<NodeId>,
    pub(super) is_stored: bool,
}

impl Entry {
    pub(super) fn is_verified(&self) -> bool {
        self.status == Some(Status::Verified)
    }

    pub(super) fn shortest(&self) -> Option<&Route> {
        self.routes.iter().min_by_key(|route| route.path.len())
    }

    /// The least-used route, preferring one that has room for another hop.
    pub(super) fn lightest(&self) -> Option<&Route> {
        match &self.routes[..] {
            [only] => Some(only),
            routes => routes
                .iter()
                .min_by_key(|route| (route.path.len() >= MAX_HOPS, route.rank())),
        }
    }

    /// A verified node is no invention, so it answers only for its own messages.
    pub(super) fn rank(&self) -> Rank {
        match self.lightest() {
            Some(route) if !self.is_verified() => route.rank(),
            _ => Rank::of([1 + self.versions / FREE_VERSIONS]),
        }
    }

    /// Whether it is verified and seldom announces, so that no link is charged for bringing it.
    pub(super) fn is_free(&self) -> bool {
        self.is_verified() && self.versions <= FREE_VERSIONS * weight(&self.announcement)
    }

    /// What we tell our links, if we have a path with room for another hop.
    pub(super) fn offer(&self) -> Option<Offer> {
        let lightest = self
            .lightest()
            .filter(|route| route.path.len() < MAX_HOPS)?;
        Some(self.offer_of(self.shortest()?.path.len() as u8, lightest.tags.clone()))
    }

    pub(super) fn offer_of(&self, shortest: u8, lightest: Arc<[Tag]>) -> Offer {
        Offer {
            origin: self.announcement.handle,
            sequence: self.announcement.body.sequence,
            digest: self.announcement.digest,
            former: self.announcement.former().map(|id| id.handle()).collect(),
            shortest,
            lightest,
        }
    }

    fn memory(&self) -> usize {
        let hops = self.routes.iter().flat_map(|route| &route.path.0);
        let hops = hops.map(|hop| {
            HOP_OVERHEAD + hop.name.as_str().len() + hop.key.as_der().len() + hop.signature.0.len()
        });
        let spares = self
            .spares
            .iter()
            .map(|spare| SPARE_OVERHEAD + size_of_val(&*spare.lightest));
        let links = self.announcement.listed.len() + self.aliases.len();
        ENTRY_OVERHEAD
            + self.announcement.size
            + LINK_OVERHEAD * links
            + hops.chain(spares).sum::<usize>()
    }
}

#[derive(Default)]
pub(super) struct Table {
    entries: HashMap<Handle, Entry>,
    by_serial: BTreeMap<u64, Handle>,
    /// How many held announcements list each key.
    listed: HashMap<Handle, u32>,
    /// The memory of unverified entries, and of verified ones.
    memory: [usize; 2],
}

impl Table {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn unverified_memory(&self) -> usize {
        self.memory[0]
    }

    pub(super) fn verified_memory(&self) -> usize {
        self.memory[1]
    }

    pub(super) fn get(&self, origin: &Handle) -> Option<&Entry> {
        self.entries.get(origin)
    }

    pub(super) fn by_serial(&self, serial: u64) -> Option<&Entry> {
        self.entries.get(self.by_serial.get(&serial)?)
    }

    /// The entries from this serial number on, oldest first.
    pub(super) fn from(&self, serial: u64) -> impl Iterator<Item = &Entry> {
        self.by_serial
            .range(serial..)
            .filter_map(|(_, origin)| self.entries.get(origin))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.from(0)
    }

    pub(super) fn is_listed(&self, node: &Handle) -> bool {
        self.listed.contains_key(node)
    }

    /// Changes anything in an entry but its announcement and its serial number.
    pub(super) fn update<T>(
        &mut self,
        origin: &Handle,
        change: impl FnOnce(&mut Entry) -> T,
    ) -> Option<T> {
        let entry = self.entries.get_mut(origin)?;
        self.memory[usize::from(entry.is_verified())] -= entry.memory();
        let result = change(entry);
        self.memory[usize::from(entry.is_verified())] += entry.memory();
        Some(result)
    }

    pub(super) fn decay(&mut self) {
        self.entries
            .values_mut()
            .for_each(|entry| entry.versions /= 2);
    }

    /// Adds an entry for an origin that has none.
    pub(super) fn insert(&mut self, entry: Entry) {
        for &peer in &entry.announcement.listed {
            *self.listed.entry(peer).or_default() += 1;
        }
        self.memory[usize::from(entry.is_verified())] += entry.memory();
        self.by_serial
            .insert(entry.serial, entry.announcement.handle);
        self.entries.insert(entry.announcement.handle, entry);
    }

    pub(super) fn remove(&mut self, origin: &Handle) -> Option<Entry> {
        let entry = self.entries.remove(origin)?;
        self.by_serial.remove(&entry.serial);
        self.memory[usize::from(entry.is_verified())] -= entry.memory();
        for peer in &entry.announcement.listed {
            match self.listed.get_mut(peer) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(self.listed.remove(peer)),
            }
        }
        Some(entry)
    }
}
