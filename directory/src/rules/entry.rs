//! All that is known of one zone.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use transport::Name;

use super::PathId;
use crate::claim::{Claim, Fingerprint, Node};
use crate::parent::{Delegation, ParentView};
use crate::standing::{Standing, ZoneRecord};
use crate::time::{Bucket, Now};

/// Milliseconds before a claim that did not stand is first checked again. The wait then doubles.
const FIRST_RETRY: u64 = 1000;
/// Former keys remembered for a zone.
const MAX_RETIRED: usize = 8;

/// Eight at once cover any honest migration. One a minute after that is all a liar gets.
type Damper = Bucket<8, 60_000>;

/// How far the links have been asked about the zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hearing {
    Asking,
    /// Links that have not answered could still make a quorum.
    Undecided,
    Done,
}

/// A check in progress: the parent is asked, and then keys are proved.
#[derive(Default)]
pub(super) struct Round {
    /// The path whose budget paid.
    pub(super) payer: Option<PathId>,
    /// The protected zone that spoke for the parent when it began.
    pub(super) under: Option<Name>,
    pub(super) awaited: BTreeSet<Node>,
    /// The keys proved so far, and where.
    pub(super) proved: BTreeMap<Node, IpAddr>,
}

pub(crate) struct Entry {
    pub(crate) record: ZoneRecord,
    /// The record as the driver last had it.
    pub(super) saved: ZoneRecord,
    pub(crate) claimants: BTreeSet<Node>,
    /// The parent's last answer, and when it came.
    pub(crate) parent: Option<(ParentView, u64)>,
    /// Checks in a row that did not reach the parent.
    pub(super) silences: u32,
    pub(super) hearing: Hearing,
    pub(super) round: Option<Round>,
    /// Likely keys that were proved at the standing claim's addresses, and may join it.
    pub(super) proved: BTreeMap<Node, IpAddr>,
    /// The path whose allowance of zones this one uses.
    pub(super) sponsor: Option<PathId>,
    pub(super) first_seen: u64,
    pub(super) check_at: u64,
    pub(super) retry: u64,
    /// Something changed that the parent should be asked about before `check_at`.
    pub(super) wants_check: bool,
    /// It is in a path's queue.
    pub(super) waiting: bool,
    pub(super) timer: Option<u64>,
    /// A member has changed its claim since the parent was last asked.
    pub(super) has_news: bool,
    /// The kinds of alarm that are up.
    pub(super) alarms: Vec<&'static str>,
    /// They were raised before the last restart.
    pub(super) inherited_alarms: bool,
    /// The standing claim is from a damaged store. Its dates may be long out of date.
    pub(super) salvaged: bool,
    pub(super) drop_cache: bool,
    pub(super) early_checks: Damper,
    pub(super) changes: Damper,
    pub(super) alarm_changes: Damper,
}

impl Entry {
    pub(super) fn new(record: ZoneRecord, sponsor: Option<PathId>, tick: u64) -> Self {
        Self {
            saved: record.clone(),
            record,
            claimants: BTreeSet::new(),
            parent: None,
            silences: 0,
            hearing: Hearing::Done,
            round: None,
            proved: BTreeMap::new(),
            sponsor,
            first_seen: tick,
            check_at: tick,
            retry: FIRST_RETRY,
            wants_check: false,
            waiting: false,
            timer: None,
            has_news: false,
            alarms: Vec::new(),
            inherited_alarms: false,
            salvaged: false,
            drop_cache: false,
            early_checks: Damper::default(),
            changes: Damper::default(),
            alarm_changes: Damper::default(),
        }
    }

    pub(crate) fn standing(&self) -> Option<&Standing> {
        self.record.standing.as_ref()
    }

    pub(super) fn delegation(&self) -> Option<&Delegation> {
        match &self.parent {
            Some((ParentView::Delegated(delegation), _)) => Some(delegation),
            _ => None,
        }
    }

    /// What the parent has against the standing claim, by its last answer.
    pub(crate) fn objection(&self) -> Option<String> {
        let standing = self.standing()?;
        self.objection_to(&standing.claim, standing.names())
    }

    pub(crate) fn objection_to<'a>(
        &self,
        claim: &Claim,
        by: impl IntoIterator<Item = &'a Name>,
    ) -> Option<String> {
        self.parent.as_ref()?.0.objection(claim, by)
    }

    pub(super) fn let_go(&mut self, now: Now) -> bool {
        let stood = self.record.let_go(now.unix);
        if stood {
            self.reopen(now);
        }
        stood
    }

    /// Gives the other claims their turn, now that none stands.
    pub(super) fn reopen(&mut self, now: Now) {
        self.record.retired.clear();
        self.proved.clear();
        self.retry = FIRST_RETRY;
        self.check_at = self.check_at.min(now.tick + FIRST_RETRY);
    }

    pub(super) fn retire(&mut self, key: Fingerprint) {
        let retired = &mut self.record.retired;
        retired.retain(|known| *known != key);
        retired.insert(0, key);
        retired.truncate(MAX_RETIRED);
    }

    /// The tick until which its dampers remember something. Forgetting the zone earlier would let
    /// a liar start afresh by withdrawing and claiming again.
    pub(super) fn damped_until(&self) -> u64 {
        let dampers = [self.early_checks, self.changes, self.alarm_changes];
        let full = dampers.into_iter().map(Damper::full_at);
        full.fold(self.check_at, u64::max)
    }
}
