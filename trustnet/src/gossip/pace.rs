//! The time that a link may cost us, counted in signature checks.
//!
//! The scheduler puts a flood last, but an idle node would still check all of it. So each link has
//! an allowance, and gets back what it spent on nodes that turn out to be real.

use std::collections::HashMap;

use super::{Core, Link};
use crate::identity::{NodeId, NodeName};
use crate::wire::{Announcement, Offer, Path};

/// Milliseconds in which a link earns one check, which takes about a hundredth of that.
const CHECK_PERIOD: u64 = 8;

/// A link may run ahead by one check for this many bytes of the cap on unverified memory, since
/// an honest backlog grows with the overlay, as the cap must.
const MEMORY_PER_CHECK: usize = 4096;

/// What takes about as long as checking one Ed25519 signature.
const SIGNATURE_BYTES_PER_CHECK: usize = 64;
const BODY_BYTES_PER_CHECK: usize = 16 << 10;
const LINKS_PER_CHECK: usize = 16;

/// The checks that a delivery takes.
pub(super) fn cost(announcement: &Announcement, path: &Path) -> u64 {
    let signatures = path.0.iter().map(|hop| &hop.signature);
    let signatures = signatures.chain([&announcement.signature]);
    let checks = signatures.map(|signature| signature.0.len().div_ceil(SIGNATURE_BYTES_PER_CHECK));
    let body = announcement.size / BODY_BYTES_PER_CHECK
        + announcement.listed.len() / LINKS_PER_CHECK
        + 2 * announcement.body.handovers.len();
    (checks.sum::<usize>() + body) as u64
}

/// What is charged for a fetch until its answer shows the cost.
pub(super) fn deposit(offer: &Offer) -> u64 {
    offer.lightest.len() as u64 + 2
}

/// Accounts are kept by name, so that a new connection brings no new allowance.
#[derive(Default)]
pub(super) struct Pace {
    /// When each link will have earned all that it has spent, on the steady clock.
    paid_at: HashMap<NodeName, u64>,
}

impl Pace {
    pub(super) fn allows(&self, link: &NodeName, unverified_memory: usize, now: u64) -> bool {
        let lead = (unverified_memory / MEMORY_PER_CHECK) as u64 * CHECK_PERIOD;
        self.paid_at.get(link).is_none_or(|&at| at <= now + lead)
    }

    pub(super) fn charge(&mut self, link: &NodeName, checks: u64, now: u64) {
        let at = self.paid_at.entry(link.clone()).or_default();
        *at = now.max(*at) + checks * CHECK_PERIOD;
    }

    pub(super) fn refund(&mut self, link: &NodeName, checks: u64) {
        if let Some(at) = self.paid_at.get_mut(link) {
            *at = at.saturating_sub(checks * CHECK_PERIOD);
        }
    }

    /// Gives the link that delivered an announcement its cost back.
    pub(super) fn refund_delivery(&mut self, announcement: &Announcement, path: &Path) {
        if let Some(last) = path.0.last() {
            self.refund(&last.name, cost(announcement, path));
        }
    }

    pub(super) fn forget_paid(&mut self, now: u64) {
        self.paid_at.retain(|_, at| now < *at);
    }
}

impl Core {
    /// Whether a link's offers must wait because it has used up its allowance.
    pub(super) fn is_paced(&self, state: &Link) -> bool {
        let cap = self.settings.unverified_memory;
        let is_spent = |peer: &NodeId| !self.pace.allows(&peer.name, cap, self.now.steady);
        !self.settings.fifo && state.peer.as_ref().is_some_and(is_spent)
    }
}
