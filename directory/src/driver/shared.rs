//! What the handle and the tasks of every mode have in common.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use transport::{Handler, Name};
use trustnet::{Condition, MAX_PAYLOAD, Overlay};

use super::Published;
use super::overlay::Handshakes;
use crate::alarms::{Alarms, kind};
use crate::members::Members;
use crate::payload::{Introduction, Payload};
use crate::time::{Now, unix_now};
use crate::{ParentView, Parents, Settings, ZoneData, ZoneOptions, codec};

/// How long a parent's answer is waited for.
const PARENT_TIMEOUT: Duration = Duration::from_secs(20);
/// The longest pause between retries of a failing disk, and of questions that members differ on.
const HOUSEKEEPING: Duration = Duration::from_secs(10);

pub(crate) struct Shared {
    pub(super) settings: ArcSwap<Settings>,
    pub(super) published: Arc<Published>,
    pub(super) overlay: Overlay,
    pub(super) parents: Arc<dyn Parents>,
    pub(super) nameserver: Option<Arc<dyn Handler>>,
    pub(super) members: Members,
    pub(super) handshakes: Handshakes,
    pub(super) started: Instant,
    /// The same as `gate`, but cheap enough for every query.
    pub(super) is_open: AtomicBool,
    pub(super) gate: watch::Sender<bool>,
    /// What we announce; `None` until the zones have been given to us.
    pub(super) own: Mutex<Option<Payload>>,
}

impl Shared {
    pub(super) fn now(&self) -> Now {
        Now {
            unix: unix_now(),
            tick: self.started.elapsed().as_millis() as u64,
        }
    }

    pub(super) fn alarms(&self) -> &Alarms {
        self.published.store.alarms()
    }

    pub(super) fn open_gate(&self) {
        self.is_open.store(true, Ordering::Release);
        self.gate.send_replace(true);
    }

    pub(super) fn report_crash(&self, cause: &dyn Display) {
        let text = format!("claims are no longer judged ({cause}); restart the server");
        self.alarms().raise(kind::STOPPED, "directory", text);
        if !self.published.is_recovering() {
            self.open_gate();
        }
    }

    pub(super) async fn ask_parent(&self, zone: &Name) -> ParentView {
        self.published.figures.parent_checks.add(1);
        let view = timeout(PARENT_TIMEOUT, self.parents.delegation(zone)).await;
        view.unwrap_or_else(|_| ParentView::Unreachable("no answer in time".into()))
    }

    pub(super) fn publish(&self, zones: &[ZoneOptions], data: &dyn ZoneData) {
        let (Some(me), Some(listen)) = (self.me(), self.overlay.local_address()) else {
            return;
        };
        let mut own = self.own.lock();
        let last = own.take().or_else(|| {
            let stored = self.overlay.node(&self.overlay.id()?)?;
            Payload::decode(&stored.payload)
        });
        let last = last.unwrap_or_default();
        let (mut payload, problems) =
            last.renewed((&me.name, listen.port()), zones, data, MAX_PAYLOAD);
        payload.introduce(last.introductions, MAX_PAYLOAD);
        self.announce(own.insert(payload));
        let subjects: BTreeSet<String> =
            problems.iter().map(|(zone, _)| zone.to_string()).collect();
        self.alarms()
            .retain(kind::UNCLAIMED, |zone| subjects.contains(zone));
        for (zone, problem) in problems {
            let text = format!("no new claim can be made for the zone: {problem}");
            self.alarms()
                .raise(kind::UNCLAIMED, &zone.to_string(), text);
        }
    }

    pub(super) fn introduce(&self, introductions: Vec<Introduction>) {
        let mut own = self.own.lock();
        let Some(payload) = &mut *own else { return };
        let before = payload.introductions.clone();
        payload.introduce(introductions, MAX_PAYLOAD);
        if payload.introductions != before {
            self.announce(payload);
        }
    }

    fn announce(&self, payload: &Payload) {
        self.published
            .figures
            .claimed
            .set(payload.offers.len() as u64);
        if let Err(error) = self.overlay.set_payload(codec::encode(payload)) {
            tracing::error!("cannot announce our zones: {error}");
        }
    }

    /// Mirrors the overlay's conditions as alarms, until it shuts down.
    pub(super) async fn mirror_conditions(self: Arc<Self>) {
        let mut statuses = self.overlay.status_changes();
        let mut seen = BTreeSet::new();
        loop {
            let status = statuses.borrow_and_update().clone();
            let mut holding = BTreeSet::new();
            for Condition {
                kind,
                subject,
                text,
                ..
            } in &status.conditions
            {
                self.alarms().raise(kind, subject, text);
                holding.insert((kind.clone(), subject.clone()));
            }
            for (kind, subject) in seen.difference(&holding) {
                self.alarms().clear(kind, subject);
            }
            seen = holding;
            // An alarm from before a restart stays up until its cause has had time to show again.
            let settled = self.started.elapsed() >= HOUSEKEEPING;
            for kind in Condition::KINDS.iter().filter(|_| settled) {
                let holds = |subject: &str| seen.contains(&(kind.to_string(), subject.to_owned()));
                self.alarms().retain(kind, holds);
            }
            tokio::select! {
                changed = statuses.changed() => if changed.is_err() { return },
                () = tokio::time::sleep_until(self.started + HOUSEKEEPING), if !settled => {}
            }
        }
    }

    /// It never returns.
    pub(super) async fn keep_house(self: Arc<Self>) {
        loop {
            let recheck = Duration::from_millis(self.settings.load().recheck_ms());
            sleep(recheck.min(HOUSEKEEPING)).await;
            self.members
                .settle_doubts(&self.published.table.load_full())
                .await;
            self.published.store.retry();
        }
    }
}
