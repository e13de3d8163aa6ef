//! Counts of what the resolver has done.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use serde::{Deserialize, Serialize};

/// Threads count in separate cache lines, so that the count of hits does not slow them all.
const LANES: usize = 16;

/// A snapshot. Counts run from the resolver's start; the last four fields are levels.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    /// Queries from clients: the hits, the misses and the refused.
    pub queries: u64,
    /// Queries answered at once from the cache.
    pub cache_hits: u64,
    /// Queries that needed a look-up.
    pub cache_misses: u64,
    /// Queries turned away, mostly by `allow`.
    pub refused: u64,
    /// Queries answered with SERVFAIL.
    pub failures: u64,
    /// Those of the failures that failed DNSSEC validation.
    pub bogus: u64,
    /// Queries answered with expired data.
    pub stale_answers: u64,
    /// Answers inferred from cached NSEC, NSEC3, DNAME or NXDOMAIN data.
    pub synthesised: u64,
    /// Popular entries refreshed before they expired.
    pub prefetches: u64,
    /// Queries sent to nameservers and forwarders.
    pub upstream_queries: u64,
    /// Those of them that got no reply in time.
    pub upstream_timeouts: u64,
    /// Questions put to the members of protected zones.
    pub member_queries: u64,
    /// Look-ups in progress.
    pub open_lookups: u64,
    /// Answers in the cache.
    pub cache_entries: u64,
    /// The memory that the cache takes.
    pub cache_bytes: u64,
    /// The most that it may take.
    pub cache_limit: u64,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) hits: Counter,
    pub(crate) misses: Counter,
    pub(crate) refused: Counter,
    pub(crate) failures: Counter,
    pub(crate) bogus: Counter,
    pub(crate) stale: Counter,
    pub(crate) synthesised: Counter,
    pub(crate) prefetches: Counter,
    pub(crate) member_queries: Counter,
}

#[derive(Default)]
pub(crate) struct Counter([Lane; LANES]);

#[derive(Default)]
#[repr(align(64))]
struct Lane(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn add(&self) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static LANE: usize = THREADS.fetch_add(1, Ordering::Relaxed));
        let lane = LANE.with(|lane| lane % LANES);
        self.0[lane].0.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        let lanes = self.0.iter();
        lanes.map(|lane| lane.0.load(Ordering::Relaxed)).sum()
    }
}
