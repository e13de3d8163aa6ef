//! A configured zone: its settings, the version in service, and how it is faring.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use tokio::task::AbortHandle;
use tokio::time::Instant;
use transport::Name;

use crate::ZoneConfig;
use crate::transfer::Version;

/// Where a zone's data comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// A master file.
    Primary,
    /// Transfers from other servers.
    Secondary,
}

/// Whether a zone is answered for. Without data, its queries get SERVFAIL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ZoneState {
    /// It is up to date.
    Serving,
    /// The last load or refresh failed, and the last good version is served.
    Stale,
    /// A secondary is waiting for its first copy.
    Loading,
    /// A secondary's copy was not confirmed within the SOA's expire time.
    Expired,
    /// It has never loaded.
    Failed,
}

impl ZoneState {
    /// Whether queries are answered.
    pub fn has_data(self) -> bool {
        matches!(self, Self::Serving | Self::Stale)
    }
}

/// How one zone is faring.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ZoneStatus {
    /// The zone.
    pub name: Name,
    /// Where its data comes from.
    pub role: Role,
    /// Whether it is answered for.
    pub state: ZoneState,
    /// The serial in service.
    pub serial: Option<u32>,
    /// The records in service.
    pub records: u64,
    /// What needs the operator's attention.
    pub error: Option<String>,
}

/// Stops a task when dropped.
pub(crate) struct Task(pub(crate) AbortHandle);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub(crate) struct Slot {
    /// In lower case.
    pub(crate) name: Name,
    pub(crate) role: Role,
    pub(crate) config: ArcSwap<ZoneConfig>,
    pub(crate) version: ArcSwapOption<Version>,
    /// Makes a secondary ask its primaries now.
    pub(crate) refresh: Notify,
    /// The NOTIFY messages for the latest serial.
    pub(crate) notifier: Mutex<Option<Task>>,
    health: Mutex<Health>,
    changes: watch::Sender<()>,
}

#[derive(Default)]
struct Health {
    error: Option<String>,
    expires: Option<Instant>,
    expired: bool,
}

impl Role {
    pub(crate) fn of(config: &ZoneConfig) -> Self {
        if config.file.is_some() {
            Self::Primary
        } else {
            Self::Secondary
        }
    }
}

impl Slot {
    pub(crate) fn new(config: &ZoneConfig, changes: watch::Sender<()>) -> Self {
        Self {
            name: config.name.to_lowercase(),
            role: Role::of(config),
            config: ArcSwap::from_pointee(config.clone()),
            version: ArcSwapOption::empty(),
            refresh: Notify::new(),
            notifier: Mutex::default(),
            health: Mutex::default(),
            changes,
        }
    }

    /// Serves `version`; a secondary does so for `lifetime`.
    pub(crate) fn publish(&self, version: Arc<Version>, lifetime: Option<Duration>) {
        let mut health = self.health.lock();
        (health.expires, health.expired) = (lifetime.map(|time| Instant::now() + time), false);
        let old = self.version.swap(Some(version.clone()));
        drop(health);
        if old.is_none_or(|old| !Arc::ptr_eq(&old, &version)) {
            self.changes.send_replace(());
        }
    }

    /// Logs an error once, however often it recurs.
    pub(crate) fn set_error(&self, error: Option<String>) {
        let mut health = self.health.lock();
        if health.error != error {
            if let Some(error) = &error {
                tracing::error!(zone = %self.name, "{error}");
            }
            health.error = error;
            self.changes.send_replace(());
        }
    }

    pub(crate) fn expires(&self) -> Option<Instant> {
        self.health.lock().expires
    }

    /// For how long a secondary may still serve its copy.
    pub(crate) fn time_left(&self) -> Option<Duration> {
        Some(self.expires()?.saturating_duration_since(Instant::now()))
    }

    pub(crate) fn expire(&self) {
        let mut health = self.health.lock();
        (health.expires, health.expired) = (None, true);
        self.version.store(None);
        tracing::error!(zone = %self.name, "the zone has expired, and is no longer served");
        self.changes.send_replace(());
    }

    pub(crate) fn status(&self) -> ZoneStatus {
        let health = self.health.lock();
        let version = self.version.load();
        let zone = version.as_ref().map(|version| &version.zone);
        let state = match (zone, &health.error) {
            (Some(_), None) => ZoneState::Serving,
            (Some(_), Some(_)) => ZoneState::Stale,
            (None, _) if health.expired => ZoneState::Expired,
            (None, None) => ZoneState::Loading,
            (None, Some(_)) => ZoneState::Failed,
        };
        let expired = || {
            health
                .expired
                .then(|| "no primary confirmed the zone in time".to_owned())
        };
        ZoneStatus {
            name: self.name.clone(),
            role: self.role,
            state,
            serial: zone.map(|zone| zone.soa().serial),
            records: zone.map_or(0, |zone| zone.record_count()),
            error: health.error.clone().or_else(expired),
        }
    }
}
