//! Counters that threads can raise without sharing a cache line.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use serde::{Deserialize, Serialize};

const SHARDS: usize = 16;

macro_rules! counters {
    ($($(#[$doc:meta])* $field:ident: $variant:ident,)*) => {
        /// Counts since the start.
        #[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct Stats {
            /// Requests of every kind.
            pub queries: u64,
            $($(#[$doc])* pub $field: u64,)*
        }

        #[derive(Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Counter {
            $($variant,)*
        }

        const COUNTERS: usize = [$(Counter::$variant,)*].len();

        impl Counters {
            pub(crate) fn read(&self) -> Stats {
                Stats {
                    queries: (0..=Counter::Notified as usize).map(|index| self.sum(index)).sum(),
                    $($field: self.sum(Counter::$variant as usize),)*
                }
            }
        }
    };
}

// Each request raises exactly one of the counters up to `Notified`.
counters! {
    /// Answers with data.
    answers: Answer,
    /// Answers that the name has no data of that type.
    no_data: NoData,
    /// Answers that the name does not exist.
    nxdomain: NoName,
    /// Referrals to a child zone.
    referrals: Referral,
    /// Requests that were malformed, unsupported, badly signed, not allowed or for no zone of ours.
    refused: Refused,
    /// Queries for a zone that has no data.
    servfail: Failed,
    /// Transfers started to secondaries.
    transfers_out: TransferOut,
    /// NOTIFY messages accepted.
    notifies_received: Notified,
    /// Answers too large for the client.
    truncated: Truncated,
    /// Responses dropped by the rate limit.
    rate_dropped: Dropped,
    /// Responses truncated by the rate limit.
    rate_slipped: Slipped,
    /// Whole zones received.
    full_transfers_in: FullIn,
    /// Incremental transfers received.
    incremental_transfers_in: IncrementalIn,
    /// Refreshes in which no primary could be used.
    failed_refreshes: RefreshFailed,
}

#[derive(Default)]
#[repr(align(128))]
struct Shard([AtomicU64; COUNTERS]);

#[derive(Default)]
pub(crate) struct Counters([Shard; SHARDS]);

impl Counters {
    #[inline]
    pub(crate) fn raise(&self, counter: Counter) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static SHARD: usize = THREADS.fetch_add(1, Relaxed) % SHARDS);
        self.0[SHARD.with(|shard| *shard)].0[counter as usize].fetch_add(1, Relaxed);
    }

    fn sum(&self, index: usize) -> u64 {
        self.0
            .iter()
            .map(|shard| shard.0[index].load(Relaxed))
            .sum()
    }
}
