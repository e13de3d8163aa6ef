//! A bounded table of things learnt about names, each with an expiry.

use foldhash::fast::RandomState;
use quick_cache::Weighter;
use quick_cache::sync::{Cache, DefaultLifecycle};
use transport::Name;

/// What a fact costs beside its own heap memory: its key, its slot, and a long name.
const OVERHEAD: u64 = 256;
/// Even the smallest cache must hold the delegations and keys that the queries in hand rely on.
const MIN_BYTES: u64 = 256 << 10;

/// Facts of one kind. `Q` tells apart several facts about one name.
pub(crate) struct Facts<V, Q = ()>(Cache<(Name, Q), Fact<V>, BySize, RandomState>);

#[derive(Clone)]
pub(crate) struct Fact<V> {
    pub(crate) value: V,
    /// The first second in which it no longer holds.
    pub(crate) expires: u32,
    /// The bytes of heap memory that `value` owns.
    pub(crate) size: usize,
}

#[derive(Clone)]
struct BySize;

impl<K, V> Weighter<K, Fact<V>> for BySize {
    fn weight(&self, _: &K, fact: &Fact<V>) -> u64 {
        fact.size as u64 + OVERHEAD
    }
}

/// What the cache does to all its tables of facts alike.
pub(super) trait Table {
    fn retain(&self, keep: &dyn Fn(&Name) -> bool);
    fn resize(&self, bytes: u64);
    fn bytes(&self) -> u64;
}

impl<V: Clone, Q: std::hash::Hash + Eq> Facts<V, Q> {
    pub(super) fn new(bytes: u64) -> Self {
        let bytes = bytes.max(MIN_BYTES);
        let items = usize::try_from(bytes / OVERHEAD / 2).unwrap_or(usize::MAX);
        let (hasher, lifecycle) = (RandomState::default(), DefaultLifecycle::default());
        Self(Cache::with(items, bytes, BySize, hasher, lifecycle))
    }

    /// The fact, whether or not it has expired.
    pub(crate) fn last(&self, name: &Name, which: Q) -> Option<Fact<V>> {
        self.0.get(&(name.clone(), which))
    }

    pub(super) fn insert(&self, name: &Name, which: Q, fact: Fact<V>) {
        self.0.insert((name.clone(), which), fact);
    }

    pub(crate) fn remove(&self, name: &Name, which: Q) {
        self.0.remove(&(name.clone(), which));
    }
}

impl<V: Clone> Facts<V> {
    pub(crate) fn get(&self, name: &Name, now: u32) -> Option<V> {
        let fact = self.last(name, ())?;
        (now < fact.expires).then_some(fact.value)
    }
}

impl<V: Clone, Q: std::hash::Hash + Eq> Table for Facts<V, Q> {
    fn retain(&self, keep: &dyn Fn(&Name) -> bool) {
        self.0.retain(|(name, _), _| keep(name));
    }

    fn resize(&self, bytes: u64) {
        self.0.set_capacity(bytes.max(MIN_BYTES));
    }

    fn bytes(&self) -> u64 {
        self.0.weight()
    }
}
