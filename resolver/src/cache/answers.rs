//! The table of answers, which a query reads without allocating.

use std::hash::{Hash, Hasher};

use foldhash::fast::RandomState;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{Equivalent, Weighter};
use transport::Type;

use super::Entry;

/// What an entry costs beside its bytes: its reference counts, the allocator's header, its slot
/// in the table, and its share of the table's memory of evicted keys.
const OVERHEAD: u64 = 144;
/// The weight of a typical entry, which sizes that memory.
const TYPICAL_WEIGHT: u64 = 256;

/// Entries by name and type. Expired ones stay until they are evicted, to be served stale.
///
/// Eviction is scan-resistant, so a flood of names that are asked once does not push out the
/// popular ones.
pub(crate) struct Answers(Cache<Stored, Entry, BySize, RandomState>);

/// An entry as its own key, which saves an allocation and a cache miss.
struct Stored(Entry);

#[derive(PartialEq, Eq)]
struct Key<'a>(&'a [u8], Type);

#[derive(Clone)]
struct BySize;

impl Answers {
    pub(crate) fn new(bytes: u64) -> Self {
        let items = usize::try_from(bytes / TYPICAL_WEIGHT).unwrap_or(usize::MAX);
        let (hasher, lifecycle) = (RandomState::default(), DefaultLifecycle::default());
        Self(Cache::with(items, bytes, BySize, hasher, lifecycle))
    }

    /// `name` is in lower-case wire form. The entry may have expired.
    #[inline]
    pub(crate) fn get(&self, name: &[u8], qtype: Type) -> Option<Entry> {
        self.0.get(&Key(name, qtype))
    }

    pub(super) fn insert(&self, entry: Entry) {
        self.0.insert(Stored(entry.clone()), entry);
    }

    /// Drops whatever is held for the entry's name and type.
    pub(super) fn remove(&self, entry: &Entry) {
        self.0.remove(&Key(entry.name(), entry.qtype()));
    }

    pub(super) fn retain(&self, keep: impl Fn(&[u8]) -> bool) {
        self.0.retain(|_, entry| keep(entry.name()));
    }

    pub(super) fn resize(&self, bytes: u64) {
        self.0.set_capacity(bytes);
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.0.weight()
    }
}

impl Weighter<Stored, Entry> for BySize {
    fn weight(&self, _: &Stored, entry: &Entry) -> u64 {
        entry.size() as u64 + OVERHEAD
    }
}

impl Stored {
    #[inline]
    fn key(&self) -> Key<'_> {
        Key(self.0.name(), self.0.qtype())
    }
}

impl Hash for Key<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.0);
        state.write_u16(self.1.0);
    }
}

impl Hash for Stored {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key().hash(state);
    }
}

impl PartialEq for Stored {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl Eq for Stored {}

impl Equivalent<Stored> for Key<'_> {
    #[inline]
    fn equivalent(&self, stored: &Stored) -> bool {
        *self == stored.key()
    }
}
