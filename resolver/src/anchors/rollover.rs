//! Following a zone's changes of key (RFC 5011). The time is passed in.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use transport::dnssec::{Budget, Dnskey, Ds, Keys, Rrsig};
use transport::{Name, Record, Type};

const HOUR: u32 = 3600;
const DAY: u32 = 24 * HOUR;
/// How long a new key is watched before it is trusted, and a revoked one remembered after it has
/// gone (RFC 5011, 2.4).
const HOLD_DOWN: u32 = 30 * DAY;
/// A learnt key that vanishes without a revocation is trusted for this long.
const KEEP_MISSING: u32 = 366 * DAY;
/// The longest times between two fetches, after a success and after a failure (RFC 5011, 2.3).
const MAX_REFRESH: u32 = 15 * DAY;
const MAX_RETRY: u32 = DAY;
/// Keys followed for one zone. RFC 5011, 2.4.3 asks for five.
const MAX_KEYS: usize = 32;

/// A configured zone.
pub(super) struct TrustPoint {
    zone: Name,
    learnt: Learnt,
    /// The configured anchors that are not revoked, and the keys that have become valid.
    trusted: Arc<[Record]>,
    pub(super) due: Option<u32>,
    retry: u32,
}

/// What has been learnt from one set of configured anchors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Learnt {
    #[serde(with = "super::state_file::records")]
    configured: Vec<Record>,
    keys: Vec<Followed>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Followed {
    /// As it was before any revocation.
    #[serde(with = "super::state_file::record")]
    key: Record,
    #[serde(flatten)]
    state: State,
    /// Since when the zone has not published it. A valid key is then "missing" in the RFC's terms.
    absent_since: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "lowercase")]
enum State {
    Pending {
        until: u32,
        /// The tags of the trusted keys that had signed the set in which it was first seen.
        vouchers: Vec<u16>,
    },
    Valid,
    Revoked,
}

/// Whether `anchor`, a DS or DNSKEY record, stands for `key`.
fn names(anchor: &Record, key: Dnskey<'_>) -> bool {
    Dnskey::of(anchor) == Some(key)
        || Ds::of(anchor).is_some_and(|ds| ds.matches(&anchor.name, &key))
}

impl Followed {
    fn is_named_by(&self, anchor: &Record) -> bool {
        Dnskey::of(&self.key).is_some_and(|key| names(anchor, key))
    }

    fn tag(&self) -> u16 {
        Dnskey::of(&self.key).map_or(0, |key| key.key_tag())
    }
}

impl TrustPoint {
    pub(super) fn new(zone: Name, configured: Vec<Record>) -> Self {
        Self {
            zone,
            trusted: configured.as_slice().into(),
            learnt: Learnt {
                configured,
                keys: Vec::new(),
            },
            due: None,
            retry: HOUR,
        }
    }

    pub(super) fn trusted(&self) -> Arc<[Record]> {
        self.trusted.clone()
    }

    /// `None` while there is nothing to remember.
    pub(super) fn learnt(&self) -> Option<Learnt> {
        (!self.learnt.keys.is_empty()).then(|| self.learnt.clone())
    }

    /// Edited anchors win over what was learnt from the old ones, except for revocations.
    pub(super) fn resume(&mut self, mut earlier: Learnt) {
        if earlier.configured != self.learnt.configured {
            earlier.keys.retain(|key| key.state == State::Revoked);
        }
        self.learnt.keys = earlier.keys;
        self.update_trusted();
    }

    /// `None` once no key is left that could vouch for another.
    pub(super) fn next_refresh(&mut self, now: u32) -> Option<u32> {
        // A time further off than any interval means that the clock was set back.
        let due = self
            .due
            .filter(|due| due.saturating_sub(now) <= MAX_REFRESH);
        self.due = due.or(Some(now.saturating_add(HOUR)));
        self.due.filter(|_| !self.trusted.is_empty())
    }

    /// Gives whether a key has lost its trust.
    pub(super) fn observe(&mut self, rrset: &[Record], now: u32) -> bool {
        let (before, mut budget) = (self.trusted(), Budget::new());
        let rrset = match rrset.first() {
            Some(first) if first.name == self.zone && first.rtype == Type::DNSKEY => rrset,
            _ => &[],
        };
        for key in rrset.iter().filter_map(Dnskey::of) {
            if key.is_revoked()
                && self.is_known(key.unrevoked())
                && Keys::proves_revocation(key, rrset, now, &mut budget)
            {
                self.revoke(key.unrevoked());
            }
        }
        let signers = rrset.iter().filter(|record| {
            Dnskey::of(record).is_some_and(|key| self.trusted.iter().any(|a| names(a, key)))
        });
        let signatures = signers.filter_map(|signer| {
            let keys = Keys::trusting(&self.zone, std::slice::from_ref(signer));
            keys.verify(rrset, now, &mut budget).ok()
        });
        let signatures = signatures.map(|verified| verified.signature());
        let signatures: Vec<Rrsig<'_>> = signatures.filter_map(Rrsig::of).collect();
        if let Some(first) = signatures.first() {
            let vouchers = signatures.iter().map(|rrsig| rrsig.key_tag).collect();
            let until = now.saturating_add(HOLD_DOWN.max(first.original_ttl));
            self.advance(rrset, now);
            self.add(rrset, &State::Pending { until, vouchers });
            self.update_trusted();
            let life = first.original_ttl.min(first.expiration.wrapping_sub(now));
            self.retry = (life / 10).clamp(HOUR, MAX_RETRY);
            self.due = Some(now.saturating_add((life / 2).clamp(HOUR, MAX_REFRESH)));
        } else {
            let (retry, planned) = (
                now.saturating_add(self.retry),
                self.due.filter(|d| *d > now),
            );
            self.due = Some(planned.map_or(retry, |planned| planned.min(retry)));
        }
        before.iter().any(|anchor| !self.trusted.contains(anchor))
    }

    pub(super) fn has_revoked(&self, dnskey: &Record) -> bool {
        let mut keys = self.learnt.keys.iter();
        keys.any(|key| key.state == State::Revoked && key.is_named_by(dnskey))
    }

    /// Whether `key` is trusted, or on its way to that.
    fn is_known(&self, key: Dnskey<'_>) -> bool {
        let followed = self.learnt.keys.iter();
        let followed = followed.filter_map(|f| (f.state != State::Revoked).then_some(&f.key));
        (self.trusted.iter().chain(followed)).any(|anchor| names(anchor, key))
    }

    fn follow(&mut self, key: Dnskey<'_>, state: State) {
        self.learnt.keys.push(Followed {
            key: Record::new(self.zone.clone(), Type::DNSKEY, 0, key.to_data()),
            state,
            absent_since: None,
        });
    }

    fn revoke(&mut self, key: Dnskey<'_>) {
        let (zone, tag) = (self.zone.clone(), key.key_tag());
        tracing::warn!(%zone, tag, "the zone has revoked a key");
        // A thief may have used the key to bring in one of his own (RFC 5011, 2.2).
        self.learnt.keys.retain_mut(|other| match &mut other.state {
            _ if names(&other.key, key) => false,
            State::Pending { vouchers, .. } => {
                vouchers.retain(|voucher| *voucher != tag);
                !vouchers.is_empty()
            }
            _ => true,
        });
        self.follow(key, State::Revoked);
        self.update_trusted();
        if self.trusted.is_empty() {
            tracing::error!(%zone, "every trust anchor is revoked; configure a new one");
        }
    }

    /// Moves each followed key on, given a validated set.
    fn advance(&mut self, rrset: &[Record], now: u32) {
        let (zone, Learnt { configured, keys }) = (&self.zone, &mut self.learnt);
        keys.retain_mut(|followed| {
            let mut published = rrset.iter().filter_map(Dnskey::of);
            let present = published.any(|key| match followed.state {
                State::Revoked => names(&followed.key, key.unrevoked()),
                _ => names(&followed.key, key),
            });
            followed.absent_since = (!present).then(|| followed.absent_since.unwrap_or(now));
            let absence = followed.absent_since.map_or(0, |t| now.saturating_sub(t));
            match followed.state {
                State::Pending { until, .. } if present && now >= until => {
                    tracing::info!(%zone, tag = followed.tag(), "a new key is now a trust anchor");
                    followed.state = State::Valid;
                    true
                }
                State::Pending { .. } => present,
                State::Valid => absence < KEEP_MISSING,
                // To forget it would bring the configured anchor back.
                State::Revoked => {
                    absence < HOLD_DOWN || configured.iter().any(|a| followed.is_named_by(a))
                }
            }
        });
    }

    /// Starts the hold-down of each new key in a validated set.
    fn add(&mut self, rrset: &[Record], pending: &State) {
        for key in rrset.iter().filter_map(Dnskey::of) {
            let Learnt { configured, keys } = &self.learnt;
            let mut known = configured.iter().chain(keys.iter().map(|f| &f.key));
            let is_anchor = key.is_entry_point() && key.is_usable();
            if is_anchor && keys.len() < MAX_KEYS && !known.any(|anchor| names(anchor, key)) {
                let (zone, tag) = (&self.zone, key.key_tag());
                tracing::info!(%zone, tag, "a new key will be trusted after its hold-down");
                self.follow(key, pending.clone());
            }
        }
    }

    fn update_trusted(&mut self) {
        let Learnt { configured, keys } = &self.learnt;
        let having = |state: State| keys.iter().filter(move |key| key.state == state);
        let stands = |anchor: &&Record| !having(State::Revoked).any(|key| key.is_named_by(anchor));
        let valid = having(State::Valid).map(|followed| &followed.key);
        let trusted = configured.iter().filter(stands).chain(valid);
        self.trusted = trusted.cloned().collect();
    }
}
