//! A claim that stands: who holds it, since when, and for how much longer.

use std::fmt;
use std::net::IpAddr;

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};
use transport::Name;

use crate::Settings;
use crate::claim::{Claim, Fingerprint, MAX_ADDRESSES, Node};

/// How a resolver treats a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// A claim stands, and the parent agrees or cannot be reached. The members are asked.
    Protected,
    /// A claim stands, and the parent disagrees. The members are asked, with an alarm.
    Disputed,
    /// No claim stands. The parent is followed.
    Unprotected,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Protected => "protected",
            Self::Disputed => "disputed",
            Self::Unprotected => "unprotected",
        })
    }
}

/// How a claim came to stand.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RootPath {
    /// `k+1` links reported it.
    Links,
    /// The parent agreed, and the host at the parent's address proved the key.
    Proof,
    /// The parent is protected, agreed, and introduced the key.
    Introduction,
}

/// A server that holds a standing claim.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Member {
    pub(crate) node: Node,
    pub(crate) port: u16,
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) verified: bool,
    /// Of the last announcement seen with the claim, so that no older one can withdraw it.
    pub(crate) sequence: u64,
    pub(crate) expires: u64,
}

impl Member {
    pub(crate) fn is_same_server(&self, other: &Self) -> bool {
        (&self.node, self.port, &self.addresses) == (&other.node, other.port, &other.addresses)
    }
}

/// This is also what a link reports. Times are in seconds since 1970.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Standing {
    pub(crate) claim: Claim,
    /// Those of the claim's keys that may sign its next key set.
    pub(crate) anchor: Vec<Vec<u8>>,
    /// Sorted, one for each name.
    pub(crate) members: Vec<Member>,
    pub(crate) root_path: RootPath,
    pub(crate) since: u64,
    /// When the parent last agreed and, unless a key is verified, a member also proved its key.
    pub(crate) agreed_at: u64,
    /// Seconds for which that has been so, in all.
    pub(crate) tenure: u64,
    pub(crate) disputed: bool,
    /// No key is verified, and none could be proved at the last check.
    pub(crate) unproved: bool,
}

impl Standing {
    pub(crate) fn verdict(&self) -> Verdict {
        match self.disputed {
            true => Verdict::Disputed,
            false => Verdict::Protected,
        }
    }

    pub(crate) fn is_verified(&self) -> bool {
        self.members.iter().any(|member| member.verified)
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &Name> {
        self.members.iter().map(|member| &member.node.name)
    }

    pub(crate) fn has(&self, node: &Node) -> bool {
        self.members.iter().any(|member| member.node == *node)
    }

    pub(crate) fn shares_a_name(&self, names: &[Name]) -> bool {
        self.names().any(|name| names.contains(name))
    }

    /// Seconds for which it outlives the parent's agreement.
    pub(crate) fn hold_down(&self, settings: &Settings) -> u64 {
        let full = settings.hold_down.as_secs();
        match self.is_verified() {
            true => full,
            false => full.min(self.tenure),
        }
    }

    /// When it is let go, if the hold-down is running.
    pub(crate) fn lapses_at(&self, settings: &Settings) -> Option<u64> {
        let running = self.disputed || self.unproved && !self.is_verified();
        running.then(|| self.agreed_at.saturating_add(self.hold_down(settings)))
    }

    pub(crate) fn has_lapsed(&self, settings: &Settings, unix: u64) -> bool {
        self.lapses_at(settings).is_some_and(|at| at <= unix)
    }

    /// Drops members that have expired, that the claim does not list, or that are outside the
    /// zone without leave.
    pub(crate) fn prune(&mut self, settings: &Settings, unix: u64) {
        let Self { claim, members, .. } = self;
        members.retain(|m| m.expires > unix && claim.server(&m.node.name).is_some());
        let inside = |member: &Member| member.node.name.is_within(&claim.zone);
        if !settings.hosted_zones || members.iter().any(inside) {
            members.retain(inside);
        }
    }

    /// Whether a copy from a link or from the disk keeps the rules of form.
    pub(crate) fn is_sound(&self) -> bool {
        let (claim, members) = (&self.claim, &self.members);
        let listed =
            |m: &Member| claim.server(&m.node.name).is_some() && m.addresses.len() <= MAX_ADDRESSES;
        claim.flaw().is_none()
            && self.anchor.is_empty() == claim.keys.is_empty()
            && self.anchor.len() <= claim.keys.len()
            && self.anchor.iter().all(|key| claim.keys.contains(key))
            && !members.is_empty()
            && members.is_sorted_by(|a, b| a.node.name < b.node.name)
            && members.iter().all(listed)
    }

    pub(crate) fn has_same_terms(&self, other: &Self) -> bool {
        self.claim == other.claim && self.anchor == other.anchor
    }

    /// Whether a resolver would treat the two alike.
    pub(crate) fn resolves_like(&self, other: &Self) -> bool {
        let mut pairs = self.members.iter().zip(&other.members);
        self.has_same_terms(other)
            && self.disputed == other.disputed
            && self.members.len() == other.members.len()
            && pairs.all(|(a, b)| a.is_same_server(b))
    }
}

/// A claim that was let go. Reports from links do not bring it back until the parent agrees again.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Release {
    pub(crate) servers: Vec<Name>,
    pub(crate) at: u64,
}

impl Release {
    pub(crate) fn of(standing: &Standing, unix: u64) -> Self {
        Self {
            servers: standing.names().cloned().collect(),
            at: unix,
        }
    }

    /// After this, any report that it would bar has outlasted the hold-down anyway.
    pub(crate) fn needed_until(&self, settings: &Settings) -> u64 {
        let time = settings.hold_down + settings.recheck;
        self.at.saturating_add(time.as_secs())
    }

    pub(crate) fn bars(&self, report: &Standing) -> bool {
        report.shares_a_name(&self.servers) && (report.disputed || report.agreed_at <= self.at)
    }
}

/// What is stored for a zone.
#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct ZoneRecord {
    pub(crate) standing: Option<Standing>,
    pub(crate) release: Option<Release>,
    /// The members' latest former keys, which are neither rivals nor heirs.
    pub(crate) retired: Vec<Fingerprint>,
}

impl ZoneRecord {
    pub(crate) fn is_empty(&self) -> bool {
        self.standing.is_none() && self.release.is_none()
    }

    /// A release stays on record while a rival stands, as the links may still report the old owner.
    pub(crate) fn adopt(&mut self, standing: Standing) {
        self.release
            .take_if(|release| standing.shares_a_name(&release.servers));
        self.standing = Some(standing);
    }

    /// Ends the standing claim, and says whether there was one.
    pub(crate) fn let_go(&mut self, unix: u64) -> bool {
        let Some(standing) = self.standing.take() else {
            return false;
        };
        self.release = Some(Release::of(&standing, unix));
        true
    }

    /// Whether a report may become the standing claim here.
    pub(crate) fn admits(&self, report: &Standing, settings: &Settings, unix: u64) -> bool {
        !report.members.is_empty()
            && !report.has_lapsed(settings, unix)
            && !self.release.as_ref().is_some_and(|r| r.bars(report))
    }
}
