//! Identity-based scheduling (dissertation, section 4.5.1).
//!
//! A flooder is on the path of everything that it sends, so no name in its messages is used more
//! than its own. Ranking by the most-used name therefore puts them all last.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};
use std::hash::Hash;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::identity::NodeId;
use crate::wire::{Hop, Path, Tag};

/// A path is replaced only for one whose load is lower by a third and by this much, so that
/// ordinary traffic causes no second fetch.
pub(super) const HEAVY: u32 = 32;

/// The least size of a table before its unused counters, or a heap's stale items, are swept.
const SWEEP_FLOOR: usize = 64;

/// Compared like a word, lowest first: the use of each name on a path from the most used down,
/// a zero, and then the same for keyed identities.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(Vec<u8>);

impl Rank {
    pub(super) fn of(counts: impl IntoIterator<Item = u32>) -> Self {
        Self::default().then(counts)
    }

    fn then(mut self, counts: impl IntoIterator<Item = u32>) -> Self {
        let start = self.0.len();
        self.0.extend(counts.into_iter().map(level));
        self.0[start..].sort_unstable_by_key(|&level| Reverse(level));
        self.0.push(0);
        self
    }
}

/// Four steps for each doubling, from 1 up, so that a queued message's rank seldom changes.
fn level(count: u32) -> u8 {
    let scaled = u64::from(count.max(1)) << 2;
    let doublings = scaled.ilog2() - 2;
    (1 + 4 * doublings + (scaled >> doublings & 3) as u32) as u8
}

type Counter = Arc<AtomicU32>;

/// A counter lives while a held path uses it, so invented names cannot fill the table.
struct Table<K> {
    counters: HashMap<K, Counter>,
    sweep_at: usize,
}

impl<K: Hash + Eq> Table<K> {
    fn new() -> Self {
        Self {
            counters: HashMap::new(),
            sweep_at: SWEEP_FLOOR,
        }
    }

    fn counter(&mut self, key: K) -> Counter {
        if self.counters.len() >= self.sweep_at {
            self.counters
                .retain(|_, counter| Arc::strong_count(counter) > 1);
            self.sweep_at = SWEEP_FLOOR + 2 * self.counters.len();
        }
        self.counters.entry(key).or_default().clone()
    }
}

/// How many messages each name and each keyed identity has been on, less those since verified.
pub(super) struct Usage {
    names: Table<Tag>,
    keys: Table<NodeId>,
}

impl Usage {
    pub(super) fn new() -> Self {
        Self {
            names: Table::new(),
            keys: Table::new(),
        }
    }

    pub(super) fn count(&self, name: Tag) -> u32 {
        self.names
            .counters
            .get(&name)
            .map_or(0, |counter| counter.load(Relaxed))
    }

    pub(super) fn rank(&self, names: impl Iterator<Item = Tag>) -> Rank {
        Rank::of(names.map(|name| self.count(name)))
    }

    /// Keeps a path, and adds `charge` to everyone on it.
    pub(super) fn route(&mut self, path: Path, charge: u32) -> Route {
        let tags: Arc<[Tag]> = path.0.iter().map(|hop| Tag::of(&hop.name)).collect();
        let mut counters: Vec<_> = tags.iter().map(|&tag| self.names.counter(tag)).collect();
        counters.extend(path.0.iter().map(|hop| self.keys.counter(hop.id())));
        let route = Route {
            path,
            tags,
            counters: counters.into(),
            charge,
            for_observers: OnceLock::new(),
        };
        route.adjust(|count| count.saturating_add(charge));
        route
    }

    /// Halves every count, so that old traffic is forgiven.
    pub(super) fn decay(&mut self) {
        for counter in self
            .names
            .counters
            .values()
            .chain(self.keys.counters.values())
        {
            counter.store(counter.load(Relaxed) / 2, Relaxed);
        }
    }

    /// Whether `new` avoids a much-used name on `old`. Names that both cross decide nothing.
    pub(super) fn is_clearly_lighter(&self, new: &[Tag], old: &[Tag]) -> bool {
        let load = |path: &[Tag], other: &[Tag]| {
            let own = path.iter().filter(|tag| !other.contains(tag));
            own.map(|&tag| u64::from(self.count(tag)))
                .max()
                .unwrap_or(0)
        };
        load(old, new) >= load(new, old) * 3 / 2 + u64::from(HEAVY)
    }
}

/// A checked path to us, with the counters of those on it.
pub(super) struct Route {
    pub(super) path: Path,
    pub(super) tags: Arc<[Tag]>,
    /// One for each name, then one for each keyed identity.
    counters: Box<[Counter]>,
    charge: u32,
    /// All observers get the same last hop, so that they cannot make us sign without end.
    pub(super) for_observers: OnceLock<Box<Hop>>,
}

impl Route {
    fn counts(&self) -> impl Iterator<Item = u32> {
        self.counters.iter().map(|counter| counter.load(Relaxed))
    }

    pub(super) fn rank(&self) -> Rank {
        let hops = self.path.len();
        Rank::of(self.counts().take(hops)).then(self.counts().skip(hops))
    }

    pub(super) fn is_heavy(&self) -> bool {
        self.counts().any(|count| count >= HEAVY)
    }

    /// The origin turned out to be real, so carrying its message is held against no one.
    /// Returns whether it was until now.
    pub(super) fn refund(&mut self) -> bool {
        let charge = std::mem::take(&mut self.charge);
        self.adjust(|count| count.saturating_sub(charge));
        charge > 0
    }

    fn adjust(&self, change: impl Fn(u32) -> u32) {
        for counter in &self.counters {
            counter.store(change(counter.load(Relaxed)), Relaxed);
        }
    }
}

/// A set of serial numbers that yields the lowest rank first, and among equals the oldest.
#[derive(Default)]
pub(super) struct Queue {
    heap: BinaryHeap<Reverse<(Rank, u64)>>,
    members: HashSet<u64>,
}

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.members.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub(super) fn contains(&self, serial: u64) -> bool {
        self.members.contains(&serial)
    }

    /// Adds an item, or gives one that is queued a lower rank.
    pub(super) fn push(&mut self, serial: u64, rank: Rank) {
        self.members.insert(serial);
        self.heap.push(Reverse((rank, serial)));
        if self.heap.len() > SWEEP_FLOOR + 2 * self.members.len() {
            let mut unseen = self.members.clone();
            let best_first = std::mem::take(&mut self.heap)
                .into_sorted_vec()
                .into_iter()
                .rev();
            self.heap = best_first.filter(|item| unseen.remove(&item.0.1)).collect();
        }
    }

    pub(super) fn remove(&mut self, serial: u64) {
        self.members.remove(&serial);
    }

    /// Counts rise while an item waits, so it is ranked again before it may leave.
    pub(super) fn pop(&mut self, rank_now: impl Fn(u64) -> Rank) -> Option<u64> {
        while let Some(Reverse((rank, serial))) = self.heap.pop() {
            if !self.members.contains(&serial) {
                continue;
            }
            let current = rank_now(serial);
            if current <= rank {
                self.members.remove(&serial);
                return Some(serial);
            }
            self.heap.push(Reverse((current, serial)));
        }
        self.heap.shrink_to(SWEEP_FLOOR);
        self.members.shrink_to(SWEEP_FLOOR);
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_start_above_the_separator_and_never_fall() {
        let counts = (0..5000).chain([u32::MAX / 2, u32::MAX]);
        assert!(counts.map(level).is_sorted());
        assert_eq!([0, 1, 2, 4, 5, 8].map(level), [1, 1, 5, 9, 10, 13]);
    }

    #[test]
    fn a_message_ranks_by_its_most_used_name_then_by_the_next() {
        assert!(Rank::of([9, 9, 9]) < Rank::of([1, 50]));
        assert!(Rank::of([50, 2, 2]) < Rank::of([1, 40, 50]));
        assert!(Rank::of([50]).then([60]) < Rank::of([50, 1]).then([1, 1]));
        assert!(Rank::of([50]).then([1]) < Rank::of([50]).then([50]));
    }

    #[test]
    fn an_item_whose_rank_rose_while_it_waited_is_overtaken() {
        let mut queue = Queue::default();
        (1..=3).for_each(|serial| queue.push(serial, Rank::of([1])));
        let rank = |serial| Rank::of([if serial == 1 { 99 } else { 1 }]);
        let order: Vec<_> = std::iter::from_fn(|| queue.pop(rank)).collect();
        assert_eq!(order, [2, 3, 1]);
    }

    #[test]
    fn a_queue_that_is_never_read_holds_no_more_than_its_members_need() {
        let mut queue = Queue::default();
        for serial in 0..10_000 {
            queue.push(serial, Rank::of([1]));
            queue.remove(serial.wrapping_sub(10));
        }
        assert_eq!(queue.len(), 10);
        assert!(queue.heap.len() < 100);
    }
}
