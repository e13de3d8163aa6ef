//! The zones of one config, found by name.

use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashMap;
use transport::{MAX_NAME, suffixes};

use crate::slot::{Slot, Task};

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) slot: Arc<Slot>,
    /// A secondary's refresh loop, which ends with the last catalog that lists the zone.
    pub(crate) refresher: Option<Arc<Task>>,
}

pub(crate) struct Catalog {
    zones: HashMap<Box<[u8]>, Entry, RandomState>,
    /// Whether any zone's name has that length, which spares most suffixes their hash.
    lengths: [bool; MAX_NAME + 1],
}

impl Catalog {
    pub(crate) fn new(entries: impl IntoIterator<Item = Entry>) -> Self {
        let mut catalog = Self {
            zones: HashMap::default(),
            lengths: [false; MAX_NAME + 1],
        };
        for entry in entries {
            let name = entry.slot.name.as_wire();
            catalog.lengths[name.len()] = true;
            catalog.zones.insert(name.into(), entry);
        }
        catalog
    }

    /// The zone with exactly this lower-case name.
    #[inline]
    pub(crate) fn get(&self, name: &[u8]) -> Option<&Entry> {
        self.lengths.get(name.len()).filter(|used| **used)?;
        self.zones.get(name)
    }

    /// The deepest zone at or above a lower-case name.
    #[inline]
    pub(crate) fn enclosing(&self, name: &[u8]) -> Option<&Slot> {
        suffixes(name).find_map(|rest| Some(&*self.get(rest)?.slot))
    }

    /// The zone that delegates `name`, if we serve it.
    pub(crate) fn delegating(&self, name: &[u8]) -> Option<&Slot> {
        let parent = self.enclosing(suffixes(name).nth(1)?)?;
        let version = parent.version.load();
        let node = version.as_ref()?.zone.closest(name);
        (node.is_cut() && node.name == name).then_some(parent)
    }

    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.zones.values().map(|entry| &*entry.slot)
    }
}
