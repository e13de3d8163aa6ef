//! Figures for the operator.

use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use transport::Name;

use crate::standing::{Standing, Verdict};

/// The directory's state now, and its work since the process started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    /// Zones with the verdict `protected`.
    pub protected: u64,
    /// Zones with the verdict `disputed`.
    pub disputed: u64,
    /// Zones that are claimed, with no claim standing.
    pub pending: u64,
    /// Zones that this node claims.
    pub claimed: u64,
    /// Times a parent was asked about a zone.
    pub parent_checks: u64,
    /// Times a server was asked to prove its key.
    pub key_probes: u64,
    /// Requests sent to links.
    pub link_requests: u64,
    /// Times a zone's cache was dropped.
    pub cache_drops: u64,
    /// Queries that failed because members' answers were tied.
    pub split_answers: u64,
    /// Claims passed over because too many zones were tracked.
    pub ignored_claims: u64,
    /// Referrals given as a root.
    pub referrals: u64,
}

/// A zone with a standing claim.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ZoneSummary {
    /// Its apex.
    pub name: Name,
    /// Protected or disputed.
    pub verdict: Verdict,
    /// Whether the claim has a DNSSEC anchor.
    pub signed: bool,
    /// The names of the servers that hold the claim.
    pub members: Vec<Name>,
    /// When the parent last agreed, in seconds since 1970.
    pub agreed_at: u64,
}

impl ZoneSummary {
    pub(crate) fn of(standing: &Standing) -> Self {
        Self {
            name: standing.claim.zone.clone(),
            verdict: standing.verdict(),
            signed: !standing.anchor.is_empty(),
            members: standing.names().cloned().collect(),
            agreed_at: standing.agreed_at,
        }
    }
}

#[derive(Default)]
pub(crate) struct Figure(AtomicU64);

impl Figure {
    pub(crate) fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Ordering::Relaxed);
    }

    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Figures {
    pub(crate) pending: Figure,
    pub(crate) claimed: Figure,
    pub(crate) parent_checks: Figure,
    pub(crate) link_requests: Figure,
    pub(crate) cache_drops: Figure,
    pub(crate) ignored_claims: Figure,
    pub(crate) referrals: Figure,
}
