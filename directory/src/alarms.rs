//! Conditions that the operator should know of. Each is raised once, and cleared when it ends.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use borsh::{BorshDeserialize, BorshSerialize};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast;

use crate::store::{Queue, Table};
use crate::time::unix_now;

/// Alarms of one kind that are up at once. A flood of one kind thus hides no other.
const MAX_PER_KIND: usize = 4096;
/// Characters kept of an alarm's subject or text.
const MAX_TEXT: usize = 1024;
/// Events kept for a subscriber that is behind.
const BACKLOG: usize = 256;

/// The kinds that the directory raises.
pub(crate) mod kind {
    pub(crate) const ANCHOR: &str = "anchor-refused";
    pub(crate) const DISPUTED: &str = "disputed";
    pub(crate) const NO_QUORUM: &str = "no-quorum";
    pub(crate) const NOT_RECOVERED: &str = "not-recovered";
    pub(crate) const NOT_SYNCED: &str = "not-synced";
    pub(crate) const PARENT_SILENT: &str = "parent-silent";
    pub(crate) const RECOVERING: &str = "recovering";
    pub(crate) const RIVAL_KEY: &str = "rival-key";
    pub(crate) const SPLIT: &str = "answers-differ";
    pub(crate) const STOPPED: &str = "stopped";
    pub(crate) const STORE_DAMAGED: &str = "store-damaged";
    pub(crate) const STORE_FAILING: &str = "store-failing";
    pub(crate) const UNCLAIMED: &str = "unclaimed";
    pub(crate) const UNCONFIRMED: &str = "unconfirmed";

    /// Those that follow from the state of one zone.
    pub(crate) const OF_ZONES: [&str; 5] =
        [ANCHOR, DISPUTED, PARENT_SILENT, RIVAL_KEY, UNCONFIRMED];
}

/// A condition that holds now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Alarm {
    /// What sort of thing is wrong, such as `disputed`.
    pub kind: String,
    /// The zone, link or file that it is about.
    pub subject: String,
    /// One line for the operator.
    pub text: String,
    /// When it was raised, in seconds since 1970.
    pub since: u64,
}

/// What happened to an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AlarmChange {
    /// The condition began.
    Raised,
    /// The condition ended.
    Cleared,
}

/// A change to the list of alarms.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AlarmEvent {
    /// What happened.
    pub event: AlarmChange,
    /// To which alarm.
    #[serde(flatten)]
    pub alarm: Alarm,
}

/// A node's alarms, told apart by kind and subject. Clones share them. No call blocks.
#[derive(Clone)]
pub struct Alarms(Arc<Inner>);

struct Inner {
    /// By kind, then by subject.
    up: Mutex<BTreeMap<String, BTreeMap<String, Alarm>>>,
    raised: AtomicU64,
    events: broadcast::Sender<AlarmEvent>,
    /// Hears all from the start, and goes to the first subscriber.
    first: Mutex<Option<broadcast::Receiver<AlarmEvent>>>,
    queue: Arc<Queue>,
}

impl Alarms {
    pub(crate) fn new(queue: Arc<Queue>, stored: impl Iterator<Item = Alarm>) -> Self {
        let mut up: BTreeMap<String, BTreeMap<String, Alarm>> = BTreeMap::new();
        for alarm in stored {
            let of_kind = up.entry(alarm.kind.clone()).or_default();
            of_kind.insert(alarm.subject.clone(), alarm);
        }
        let (events, first) = broadcast::channel(BACKLOG);
        Self(Arc::new(Inner {
            up: Mutex::new(up),
            raised: AtomicU64::new(0),
            events,
            first: Mutex::new(Some(first)),
            queue,
        }))
    }

    /// Raises an alarm. If it is up already, even from before a restart, only its text changes.
    pub fn raise(&self, kind: &str, subject: &str, text: impl Into<String>) {
        let (subject, text) = (one_line(subject), one_line(&text.into()));
        let mut up = self.0.up.lock();
        let of_kind = up.entry(kind.to_owned()).or_default();
        if let Some(alarm) = of_kind.get_mut(&subject) {
            if alarm.text != text {
                alarm.text = text;
                self.0.queue.put(Table::Alarms, &key(alarm), Some(alarm));
            }
        } else if of_kind.len() < MAX_PER_KIND {
            let alarm = Alarm {
                kind: kind.to_owned(),
                subject,
                text,
                since: unix_now(),
            };
            tracing::warn!("alarm {kind} for {}: {}", alarm.subject, alarm.text);
            self.0.raised.fetch_add(1, Ordering::Relaxed);
            self.0.queue.put(Table::Alarms, &key(&alarm), Some(&alarm));
            of_kind.insert(alarm.subject.clone(), alarm.clone());
            self.tell(AlarmChange::Raised, alarm);
        }
    }

    /// Clears an alarm, if it is up.
    pub fn clear(&self, kind: &str, subject: &str) {
        let mut up = self.0.up.lock();
        let of_kind = up.get_mut(kind);
        if let Some(alarm) = of_kind.and_then(|alarms| alarms.remove(&one_line(subject))) {
            tracing::info!("alarm {kind} for {} is over", alarm.subject);
            self.0.queue.put::<Alarm>(Table::Alarms, &key(&alarm), None);
            self.tell(AlarmChange::Cleared, alarm);
        }
    }

    /// Clears each alarm of this kind for whose subject `keep` is false.
    pub fn retain(&self, kind: &str, mut keep: impl FnMut(&str) -> bool) {
        for subject in self.subjects(kind).iter().filter(|subject| !keep(subject)) {
            self.clear(kind, subject);
        }
    }

    /// The alarms that are up, by kind and subject.
    pub fn list(&self) -> Vec<Alarm> {
        let up = self.0.up.lock();
        up.values().flat_map(BTreeMap::values).cloned().collect()
    }

    /// How many alarms were raised since the process started.
    pub fn raised_total(&self) -> u64 {
        self.0.raised.load(Ordering::Relaxed)
    }

    /// Every change from now on. The first subscriber also gets those made while starting.
    pub fn subscribe(&self) -> broadcast::Receiver<AlarmEvent> {
        let first = self.0.first.lock().take();
        first.unwrap_or_else(|| self.0.events.subscribe())
    }

    pub(crate) fn subjects(&self, kind: &str) -> Vec<String> {
        let up = self.0.up.lock();
        let of_kind = up.get(kind).into_iter();
        of_kind.flat_map(BTreeMap::keys).cloned().collect()
    }

    fn tell(&self, event: AlarmChange, alarm: Alarm) {
        // It fails only if nobody listens.
        let _ = self.0.events.send(AlarmEvent { event, alarm });
    }
}

fn key(alarm: &Alarm) -> Vec<u8> {
    [alarm.kind.as_bytes(), alarm.subject.as_bytes()].join(&0)
}

/// Text from peers ends up in logs and terminals, so it is kept short and free of control codes.
fn one_line(text: &str) -> String {
    let plain = |c: char| if c.is_control() { ' ' } else { c };
    text.chars().take(MAX_TEXT).map(plain).collect()
}
