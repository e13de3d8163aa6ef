//! Adaptive probing: a binary search along one route for the link that drops (ODSBR).

use std::ops::Range;

use super::wire::MAX_PROBES;

/// The successes that pay for one fault. Probes and weights stay until they have been paid for, so
/// a liar that behaves only while it is watched can cost at most one packet in this many.
pub(super) const SUCCESSES_PER_FAULT: u32 = 32;

/// A long attack must not leave a healed route paying for signatures for ever.
const MAX_DEBT: u32 = 32 * SUCCESSES_PER_FAULT;

#[derive(Clone, Copy, Default)]
pub(super) struct Probes {
    /// Bit `i` is set if the relay at place `i` is asked to sign.
    pub(super) mask: u32,
    debt: u32,
}

impl Probes {
    /// Notes a fault on one of `links`. Returns that link if there is only one, and otherwise puts
    /// a probe in the middle of them.
    pub(super) fn fault(&mut self, links: Range<usize>) -> Option<usize> {
        self.debt = (self.debt + SUCCESSES_PER_FAULT).min(MAX_DEBT);
        if links.len() == 1 {
            return Some(links.start);
        }
        if self.mask.count_ones() >= MAX_PROBES {
            // Keep only those that bound the stretch.
            self.mask &= (1 << links.start >> 1) | 1 << (links.end - 1);
        }
        self.mask |= 1 << (links.start + links.len() / 2 - 1);
        None
    }

    pub(super) fn success(&mut self) {
        self.debt = self.debt.saturating_sub(1);
        if self.debt == 0 {
            self.mask = 0;
        }
    }
}
