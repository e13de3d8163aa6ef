//! What the operator should know about: alarm conditions and counters.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Core;
use crate::identity::NodeId;
use crate::limits::DAY;

/// Incidents that are remembered. Inventions can fill half of the places, but no more.
const MAX_INCIDENTS: usize = 64;

/// Milliseconds for which an incident is reported.
const INCIDENT_SPAN: u64 = DAY * 1000;

/// Milliseconds after the last eviction or pacing for which a flood is reported.
const FLOOD_SPAN: u64 = 600_000;

/// Something that is wrong now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Condition {
    /// One of [`KINDS`](Self::KINDS).
    pub kind: String,
    /// The name of the node that it is about.
    pub subject: String,
    /// What happened, and what to do.
    pub text: String,
}

impl Condition {
    pub(crate) const WRONG_PIN: &str = "wrong-pin";
    pub(crate) const CLOCK: &str = "clock";
    pub(crate) const STORAGE: &str = "overlay-storage";
    const REVOKED: &str = "revoked";
    const EQUIVOCATION: &str = "equivocation";
    const SECOND_HANDOVER: &str = "second-handover";
    const KEY_IN_USE: &str = "key-in-use";
    const FLOOD: &str = "flood";

    /// Every kind that the overlay reports.
    pub const KINDS: &[&str] = &[
        Self::WRONG_PIN,
        Self::CLOCK,
        Self::STORAGE,
        Self::REVOKED,
        Self::EQUIVOCATION,
        Self::SECOND_HANDOVER,
        Self::KEY_IN_USE,
        Self::FLOOD,
    ];

    pub(crate) fn new(kind: &str, subject: impl ToString, text: impl Into<String>) -> Self {
        Self {
            kind: kind.to_owned(),
            subject: subject.to_string(),
            text: text.into(),
        }
    }
}

/// Totals since the start, and one gauge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counters {
    /// Announcements that were fetched and kept.
    pub accepted: u64,
    /// Deliveries and revocations that failed their checks.
    pub invalid: u64,
    /// Better paths that were fetched for announcements already held.
    pub rerouted: u64,
    /// Unverified announcements that were dropped to stay under the cap.
    pub evicted: u64,
    /// Offers that were passed over because they would have been evicted, or their link was paced.
    pub declined: u64,
    /// Bytes of frames sent on links, without TLS and TCP.
    pub bytes_sent: u64,
    /// Bytes of frames received on links, without TLS and TCP.
    pub bytes_received: u64,
    /// Bytes that unverified announcements take now.
    pub unverified_memory: u64,
}

/// Things that happened once, each with when it did.
pub(super) type Incidents = BTreeMap<(&'static str, NodeId), (u64, String)>;

impl Core {
    fn note_incident(&mut self, kind: &'static str, node: &NodeId, text: String) {
        let now = self.now.steady;
        self.incidents
            .retain(|_, (since, _)| now < *since + INCIDENT_SPAN);
        let places = if self.is_vouched(&node.handle()) {
            MAX_INCIDENTS
        } else {
            MAX_INCIDENTS / 2
        };
        if self.incidents.len() < places {
            self.incidents.insert((kind, node.clone()), (now, text));
        }
    }

    pub(super) fn note_equivocation(&mut self, node: &NodeId, sequence: u64) {
        let text = format!(
            "key {} signed two announcements with number {sequence}: it is stolen, or its owner lies",
            node.key
        );
        self.note_incident(Condition::EQUIVOCATION, node, text);
    }

    pub(super) fn has_equivocated(&self, node: &NodeId) -> bool {
        self.incidents
            .contains_key(&(Condition::EQUIVOCATION, node.clone()))
    }

    pub(super) fn note_second_handover(&mut self, node: &NodeId) {
        let text = format!(
            "key {} was handed over to two different keys: it is stolen, or its owner lies",
            node.key
        );
        self.note_incident(Condition::SECOND_HANDOVER, node, text);
    }

    pub(crate) fn conditions(&self) -> Vec<Condition> {
        let recent = self
            .incidents
            .iter()
            .filter(|(_, (since, _))| self.now.steady < since + INCIDENT_SPAN);
        let mut all: Vec<_> = recent
            .map(|((kind, node), (_, text))| Condition::new(kind, &node.name, text))
            .collect();
        for (name, _) in self.pins.by_name.iter().filter(|(_, pin)| pin.is_revoked) {
            let text = "the key that we pin is revoked: ask its operator for the new one, and edit the link";
            all.push(Condition::new(Condition::REVOKED, name, text));
        }
        let mut about_us = |holds: bool, kind, text| {
            all.extend(holds.then(|| Condition::new(kind, &self.id.name, text)));
        };
        about_us(
            self.is_revoked(&self.id),
            Condition::REVOKED,
            "our own key is revoked: make a new one, and have the neighbours pin it",
        );
        about_us(
            self.own.is_contested(),
            Condition::KEY_IN_USE,
            "another host announces with our key: stop it, or revoke the key",
        );
        about_us(
            self.upkeep.has_met_flood_within(FLOOD_SPAN, self.now),
            Condition::FLOOD,
            "unverified announcements have reached their limit of memory or time, and the last in line wait or are dropped",
        );
        all
    }

    pub(crate) fn counters(&self) -> Counters {
        Counters {
            unverified_memory: self.unverified_memory() as u64,
            ..self.counters
        }
    }
}
