//! When a link has given us all that it held. A first start and a recovery wait for that.

use super::{Claim, Core, Inbound, Link, LinkId};

/// Milliseconds without a newly verified key, after which a paced link has nothing real left.
const FRUITLESS: u64 = 5_000;

impl Core {
    pub(in crate::gossip) fn take_synced(&mut self, link: LinkId) {
        if let Some(inbound) = self.inbound(link) {
            inbound.all_offered = true;
        }
    }

    /// Once true, it stays so.
    pub(crate) fn is_synced(&mut self, link: LinkId) -> bool {
        let is_synced = self.links.get(&link).is_some_and(|state| {
            let inbound = &state.inbound;
            inbound.is_synced
                || !inbound.is_source
                || inbound.pending.is_empty()
                    && (self.is_drained(link, inbound) || self.has_only_flood(state))
        });
        if let Some(inbound) = self.inbound(link) {
            inbound.is_synced = is_synced;
        }
        is_synced
    }

    /// Dropped offers may have been real, so they count until a comparison brings no new key.
    fn is_drained(&self, link: LinkId, inbound: &Inbound) -> bool {
        let waits = |claim: &Claim| claim.waiting.iter().any(|(waiter, _)| *waiter == link);
        let was_fruitless = self.graph.is_settled() && self.upkeep.last_growth < inbound.summarised;
        inbound.all_offered
            && inbound.queue.is_empty()
            && (!inbound.is_lossy || was_fruitless)
            && !self.claims.values().any(waits)
    }

    /// A flood never ends. Real nodes are offered first, but enough of them get a link paced too.
    fn has_only_flood(&self, state: &Link) -> bool {
        let upkeep = &self.upkeep;
        let is_fruitless = |since: u64| {
            since.max(upkeep.last_growth.unwrap_or(0)) + FRUITLESS <= upkeep.last_evaluation
        };
        self.is_paced(state) && state.inbound.first_paced.is_some_and(is_fruitless)
    }
}
