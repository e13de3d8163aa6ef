//! Whether an offer is worth a fetch, and what to ask for.

use super::table::{Entry, Spare};
use super::{Core, LinkId};
use crate::identity::Handle;
use crate::wire::{Offer, Tag, Want};

/// A path up to this long is never fetched again for a shorter one. So padding costs at most this
/// many hops of reach, and ordinary gossip needs no second fetch.
pub(super) const SHORT_ENOUGH: usize = 8;

/// Offers kept for one announcement: with `MAX_K` liars, one of them is honest.
const MAX_SPARES: usize = crate::reputation::MAX_K + 1;

/// The names that an offered path would have when it reached us.
pub(super) fn offered_names(lightest: &[Tag], link: Tag) -> impl Iterator<Item = Tag> {
    lightest.iter().copied().chain([link])
}

impl Core {
    /// What to ask for, if anything. An offer that may matter later is put aside.
    pub(super) fn want(&mut self, link: LinkId, offer: &Offer) -> Option<Want> {
        let tag = self.links.get(&link)?.tag;
        let origin = offer.origin;
        self.correct_revoked(link, offer);
        if self.is_retired(&origin, offer.sequence) {
            return None;
        }
        let whole = Want {
            origin,
            held: None,
            shortest: false,
        };
        if origin == self.handle {
            return self
                .is_unknown_own(offer.sequence, offer.digest)
                .then_some(whole);
        }
        let Some(entry) = self.table.get(&origin) else {
            if !offer
                .former
                .iter()
                .chain([&origin])
                .any(|key| self.is_expected(key))
            {
                self.inbound(link)?.park(offer);
                return None;
            }
            let is_vouched = offer
                .former
                .iter()
                .chain([&origin])
                .any(|key| self.is_vouched(key));
            if !is_vouched && self.would_evict(offered_names(&offer.lightest, tag)) {
                self.counters.declined += 1;
                self.note_loss(link);
                return None;
            }
            return Some(whole);
        };
        let held = &entry.announcement;
        if offer.digest != held.digest {
            if offer.sequence < held.body.sequence {
                self.offer_to(link, &origin);
                return None;
            }
            let is_news = offer.sequence > held.body.sequence
                || offer.digest < held.digest
                || !self.has_equivocated(&held.id);
            return is_news.then_some(whole);
        }
        let spare = Spare {
            link,
            shortest: offer.shortest,
            lightest: offer.lightest.clone(),
        };
        let want = self.better_path(entry, &spare);
        if want.is_none() {
            self.keep_spare(&origin, spare);
        }
        want
    }

    /// The fetch of a path that is clearly better than those that we hold, if `spare` has one.
    pub(super) fn better_path(&self, entry: &Entry, spare: &Spare) -> Option<Want> {
        let held = &entry.announcement;
        let want = |shortest| Want {
            origin: held.handle,
            held: Some(held.digest),
            shortest,
        };
        let (Some(shortest), Some(lightest)) = (entry.shortest(), entry.lightest()) else {
            return Some(want(true));
        };
        if shortest.path.len() > SHORT_ENOUGH.max(usize::from(spare.shortest) + 1) {
            return Some(want(true));
        }
        if self.settings.fifo || !lightest.is_heavy() {
            return None;
        }
        let offered: Vec<Tag> =
            offered_names(&spare.lightest, self.links.get(&spare.link)?.tag).collect();
        self.usage
            .is_clearly_lighter(&offered, &lightest.tags)
            .then(|| want(false))
    }

    fn keep_spare(&mut self, origin: &Handle, spare: Spare) {
        let links = &self.links;
        self.table.update(origin, |entry| {
            entry
                .spares
                .retain(|old| old.link != spare.link && links.contains_key(&old.link));
            if entry.spares.len() < MAX_SPARES {
                entry.spares.push(spare);
            }
        });
    }
}
