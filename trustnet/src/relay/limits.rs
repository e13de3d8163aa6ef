//! What one sender may cost a relay.
//!
//! Senders can make up keys, so they are told apart only by what a relay knows: the link that a
//! packet came in on and, within it, the hop before. A neighbour that is honest has checked that hop.

use std::collections::BTreeMap;
use std::time::Duration;

use super::LinkId;

/// What one link may bring in a second, and all observers together. A packet costs 1, and 1 more
/// for each KiB. At about 0.1 ms of signing for each, a link can take a tenth of a core.
pub(super) const LINK_RATE: u32 = 1024;

/// The same for one lane of a link, so that a flood from beyond a neighbour leaves room for others.
pub(super) const LANE_RATE: u32 = LINK_RATE / 4;

/// The hops before a neighbour are hashed into this many lanes.
const LANES: usize = 16;

/// Fault announcements from one link in a second.
const FAULT_RATE: u32 = 32;

/// The exchanges that may await a reply, and the streams that may be open: in all, for one link or
/// all observers, and for one lane.
pub(super) const MAX_TRANSITS: Caps = Caps([16_384, 2048, 512]);
pub(super) const MAX_SERVED: Caps = Caps([1024, 256, 64]);

pub(super) struct Caps(pub(super) [usize; 3]);

/// A token bucket that holds one second's worth.
#[derive(Clone, Copy, Default)]
pub(super) struct Bucket {
    /// When it will be full again.
    full_at: Duration,
}

impl Bucket {
    pub(super) fn take(&mut self, now: Duration, cost: u32, rate: u32) -> bool {
        let second = Duration::from_secs(1);
        let full_at = self.full_at.max(now) + second * cost.min(rate) / rate;
        let allowed = full_at <= now + second;
        if allowed {
            self.full_at = full_at;
        }
        allowed
    }
}

/// The traffic of one link.
#[derive(Default)]
pub(super) struct Allowance {
    pub(super) whole: Bucket,
    pub(super) lanes: [Bucket; LANES],
    faults: Bucket,
}

impl Allowance {
    pub(super) fn take_fault(&mut self, now: Duration) -> bool {
        self.faults.take(now, 1, FAULT_RATE)
    }
}

/// Lane 0 is for what the neighbour itself, or one of its observers, sends.
pub(super) fn lane(hash_of_hop_before: Option<u8>) -> usize {
    hash_of_hop_before.map_or(0, |hash| 1 + usize::from(hash) % (LANES - 1))
}

/// Who is charged for a packet.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Account {
    /// The link, or `None` for all observers.
    pub(super) group: Option<LinkId>,
    /// The lane, or an observer's link.
    pub(super) member: u64,
}

/// Counts what each account holds.
#[derive(Default)]
pub(super) struct Ledger {
    total: usize,
    counts: BTreeMap<(Option<LinkId>, Option<u64>), usize>,
}

impl Ledger {
    fn keys(account: Account) -> [(Option<LinkId>, Option<u64>); 2] {
        [(account.group, None), (account.group, Some(account.member))]
    }

    pub(super) fn reserve(&mut self, account: Account, Caps([all, group, member]): &Caps) -> bool {
        let held = Self::keys(account).map(|key| self.counts.get(&key).copied().unwrap_or(0));
        if self.total >= *all || held[0] >= *group || held[1] >= *member {
            return false;
        }
        self.total += 1;
        for key in Self::keys(account) {
            *self.counts.entry(key).or_default() += 1;
        }
        true
    }

    pub(super) fn release(&mut self, account: Account) {
        self.total -= 1;
        for key in Self::keys(account) {
            if let Some(count @ 2..) = self.counts.remove(&key) {
                self.counts.insert(key, count - 1);
            }
        }
    }
}
