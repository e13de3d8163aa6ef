//! Response rate limiting, which makes a server a poor amplifier for forged UDP queries.

use std::hash::{BuildHasher, Hasher};
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use foldhash::quality::RandomState;

/// With eight counters in each, the table takes 512 KiB.
const SETS: usize = 8192;
/// A counter holds, from the top: 24 bits of the flow's hash, 16 of the second, 24 of count.
const COUNT_BITS: u32 = 24;
const MAX_COUNT: u64 = (1 << COUNT_BITS) - 1;

/// What to do with a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    /// Send it.
    Pass,
    /// Send it empty with TC set, so that a real client comes back over TCP.
    Slip,
    /// Send nothing.
    Drop,
}

/// The counters that a flow may use: one cache line.
#[derive(Default)]
#[repr(align(64))]
struct Set([AtomicU64; 8]);

/// Counts like responses to each IPv4 /24 and IPv6 /56, in a table of fixed size and without locks.
pub struct RateLimiter {
    sets: Box<[Set]>,
    keys: RandomState,
    start: Instant,
    per_second: u64,
    slip: u64,
}

impl RateLimiter {
    /// Passes `per_second` like responses, or all if that is 0. Of the rest, one in `slip` is
    /// truncated instead of dropped, or none if that is 0.
    pub fn new(per_second: u32, slip: u32) -> Self {
        let sets = if per_second == 0 { 0 } else { SETS };
        Self {
            sets: (0..sets).map(|_| Set::default()).collect(),
            keys: RandomState::default(),
            start: Instant::now(),
            per_second: per_second.into(),
            slip: slip.into(),
        }
    }

    /// Counts a response. Two are alike if `kind` and `name` are equal, so for a denial, a wildcard
    /// or a referral give the name that the response rests on, not the one that was asked.
    #[inline]
    pub fn check(&self, client: IpAddr, kind: u32, name: &[u8]) -> Rate {
        if self.per_second == 0 {
            return Rate::Pass;
        }
        self.check_at(client, kind, name, self.start.elapsed().as_secs() as u16)
    }

    fn check_at(&self, client: IpAddr, kind: u32, name: &[u8], second: u16) -> Rate {
        let mut hasher = self.keys.build_hasher();
        hasher.write_u64(match client.to_canonical() {
            IpAddr::V4(address) => u64::from(address.to_bits() >> 8) | 1 << 63,
            IpAddr::V6(address) => (address.to_bits() >> 72) as u64,
        });
        hasher.write_u32(kind);
        hasher.write(name);
        let hash = hasher.finish();
        let count = self.sets[hash as usize % SETS].count(hash >> 40 << 16 | u64::from(second));
        match count.saturating_sub(self.per_second) {
            0 => Rate::Pass,
            over if over.checked_rem(self.slip) == Some(0) => Rate::Slip,
            _ => Rate::Drop,
        }
    }
}

impl Set {
    /// Counts one more for `flow`, a hash and a second. A new flow takes the place of the lightest,
    /// so a spray of unlike queries cannot push a flood out of the table.
    fn count(&self, flow: u64) -> u64 {
        let mut lightest = (u64::MAX, &self.0[0]);
        for counter in &self.0 {
            let held = counter.load(Relaxed);
            let (held_flow, count) = (held >> COUNT_BITS, held & MAX_COUNT);
            if held_flow == flow {
                // Half the range is left, so that racing threads cannot carry into the second.
                let step = u64::from(count < MAX_COUNT / 2);
                return (counter.fetch_add(step, Relaxed) & MAX_COUNT) + 1;
            }
            let is_current = held_flow as u16 == flow as u16;
            let weight = if is_current { count } else { 0 };
            if weight < lightest.0 {
                lightest = (weight, counter);
            }
        }
        lightest.1.store(flow << COUNT_BITS | 1, Relaxed);
        1
    }
}

#[cfg(test)]
mod tests {
    use super::Rate::{Drop, Pass, Slip};
    use super::*;

    fn ask(limiter: &RateLimiter, client: &str, name: &[u8], second: u16) -> Rate {
        limiter.check_at(client.parse().unwrap(), 1, name, second)
    }

    #[test]
    fn the_excess_is_dropped_or_slipped_until_the_next_second() {
        let limiter = RateLimiter::new(2, 2);
        let rates = [7, 7, 7, 7, 7, 7, 8].map(|second| ask(&limiter, "192.0.2.1", b"a", second));
        assert_eq!(rates, [Pass, Pass, Drop, Slip, Drop, Slip, Pass]);
    }

    #[test]
    fn a_network_shares_its_allowance_for_one_response() {
        let limiter = RateLimiter::new(1, 0);
        for (client, name, expected) in [
            ("192.0.2.1", b"a", Pass),
            ("192.0.2.254", b"a", Drop),
            ("192.0.2.1", b"b", Pass),
            ("192.0.3.1", b"a", Pass),
            ("2001:db8:0:100::1", b"a", Pass),
            ("2001:db8:0:1ff::2", b"a", Drop),
            ("2001:db8:0:200::1", b"a", Pass),
        ] {
            assert_eq!(ask(&limiter, client, name, 0), expected, "{client}");
        }
    }

    #[test]
    fn a_spray_of_other_names_neither_hides_a_flood_nor_is_limited() {
        let limiter = RateLimiter::new(10, 0);
        let mut passed = 0;
        for index in 0..200_000u32 {
            assert_eq!(ask(&limiter, "192.0.2.1", &index.to_be_bytes(), 0), Pass);
            if index % 100 == 0 {
                passed += usize::from(ask(&limiter, "192.0.2.1", b"big", 0) == Pass);
            }
        }
        assert_eq!(passed, 10);
    }

    #[test]
    fn a_limit_of_zero_passes_everything() {
        let limiter = RateLimiter::new(0, 2);
        assert!((0..1000).all(|_| limiter.check([192, 0, 2, 1].into(), 1, b"a") == Pass));
    }
}
