//! Starts and reloads a nameserver, and shows what it holds.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;
use transport::{Name, RateLimiter, Record, ServerCookies, Type};

use crate::catalog::{Catalog, Entry};
use crate::slot::{Slot, Task};
use crate::transfer::{self, Context, Version, is_newer};
use crate::{Config, Error, Role, Stats, ZoneConfig, ZoneStatus, check_zone, load};

/// At start, secondaries are told once the listeners have had time to open.
const FIRST_NOTIFY_DELAY: Duration = Duration::from_secs(1);

/// An authoritative server, without its sockets. Clones share it; the last one dropped stops its
/// transfers.
#[derive(Clone)]
pub struct Nameserver(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub(crate) running: ArcSwap<Running>,
    pub(crate) context: Arc<Context>,
    changes: watch::Sender<()>,
    /// The config in force. Its lock lets one reload run at a time.
    config: Mutex<Config>,
}

/// What a request needs from one config.
pub(crate) struct Running {
    pub(crate) catalog: Catalog,
    pub(crate) limiter: Arc<RateLimiter>,
    pub(crate) cookies: Arc<ServerCookies>,
    pub(crate) nsid: Option<String>,
}

impl Nameserver {
    /// Reads the config and every zone file, and gives what is wrong with them. It blocks.
    pub fn check(config: &Config) -> Vec<Error> {
        let read =
            |zone: &ZoneConfig| Some(check_zone(zone.file.as_ref()?, Some(&zone.name)).errors);
        let in_files = config
            .zones
            .iter()
            .filter_map(read)
            .flatten()
            .map(Error::from);
        config
            .validate()
            .err()
            .into_iter()
            .chain(in_files)
            .collect()
    }

    /// Loads the zones. A bad one is logged and shows in [`Nameserver::zones`]; it is no error.
    /// Secondaries keep their copies under `data_dir`.
    ///
    /// It blocks, and must be called within a Tokio runtime's context.
    pub fn start(config: &Config, data_dir: Option<&Path>) -> Result<Self, Error> {
        let server = Self(Arc::new(Inner {
            running: ArcSwap::from_pointee(Running {
                catalog: Catalog::new([]),
                limiter: new_limiter(config),
                cookies: new_cookies(config),
                nsid: None,
            }),
            context: Arc::new(Context::new(Handle::current(), data_dir)),
            changes: watch::Sender::new(()),
            config: Mutex::new(config.clone()),
        }));
        server.0.apply(config, FIRST_NOTIFY_DELAY)?;
        Ok(server)
    }

    /// Puts `config` in force, reads the zone files again and has secondaries ask their primaries.
    /// Queries are answered throughout, and a zone that no longer loads keeps its last version.
    ///
    /// It blocks. After an error, nothing has changed.
    pub fn reload(&self, config: &Config) -> Result<(), Error> {
        self.0.apply(config, Duration::ZERO)
    }

    /// Whether a name, in lower-case wire form, is at or below one of the zones.
    #[inline]
    pub fn serves(&self, name: &[u8]) -> bool {
        self.0.running.load().catalog.enclosing(name).is_some()
    }

    /// Every zone, sorted by name.
    pub fn zones(&self) -> Vec<ZoneStatus> {
        let running = self.0.running.load_full();
        let mut zones: Vec<_> = running.catalog.slots().map(Slot::status).collect();
        zones.sort_by(|a, b| a.name.cmp(&b.name));
        zones
    }

    /// Fires when a zone comes or goes, or its data, state or error changes.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.0.changes.subscribe()
    }

    /// An RRset as `zone` holds it, even below a delegation, followed by its signatures.
    pub fn records(&self, zone: &Name, name: &Name, rtype: Type) -> Vec<Record> {
        let running = self.0.running.load();
        let entry = running.catalog.get(zone.to_lowercase().as_wire());
        let version = entry.and_then(|entry| entry.slot.version.load_full());
        version
            .map(|version| version.zone.rrset_records(name, rtype))
            .unwrap_or_default()
    }

    /// Counts since the start.
    pub fn stats(&self) -> Stats {
        self.0.context.counters.read()
    }
}

impl Inner {
    fn apply(&self, config: &Config, notify_delay: Duration) -> Result<(), Error> {
        config.validate()?;
        let mut in_force = self.config.lock();
        self.context.configure(config);
        let old = self.running.load_full();
        let (mut entries, mut to_announce) = (Vec::new(), Vec::new());
        for zone in &config.zones {
            let existing = old.catalog.get(zone.name.to_lowercase().as_wire());
            let existing = existing.filter(|entry| entry.slot.role == Role::of(zone));
            let entry = existing.cloned().unwrap_or_else(|| self.open(zone));
            let before = entry.slot.config.swap(Arc::new(zone.clone()));
            let new_serial = zone
                .file
                .as_ref()
                .is_some_and(|file| read_file(&entry.slot, file));
            if new_serial || existing.is_none() || before.notify != zone.notify {
                to_announce.push(entry.slot.clone());
            }
            if existing.is_some() && entry.refresher.is_some() {
                entry.slot.refresh.notify_one();
            }
            entries.push(entry);
        }
        let rate = |config: &Config| (config.rate_limit, config.rate_limit_slip);
        let same_secret = config.cookie_secret == in_force.cookie_secret;
        self.running.store(Arc::new(Running {
            catalog: Catalog::new(entries),
            limiter: if rate(config) == rate(&in_force) {
                old.limiter.clone()
            } else {
                new_limiter(config)
            },
            cookies: if same_secret {
                old.cookies.clone()
            } else {
                new_cookies(config)
            },
            nsid: config.nsid.clone(),
        }));
        in_force.clone_from(config);
        self.changes.send_replace(());
        for slot in to_announce {
            transfer::announce(&self.context, &slot, notify_delay);
        }
        Ok(())
    }

    fn open(&self, zone: &ZoneConfig) -> Entry {
        let slot = Arc::new(Slot::new(zone, self.changes.clone()));
        let refresher = (slot.role == Role::Secondary).then(|| {
            transfer::restore(&self.context, &slot);
            let refreshing = transfer::keep_fresh(self.context.clone(), slot.clone());
            Arc::new(Task(self.context.runtime.spawn(refreshing).abort_handle()))
        });
        Entry { slot, refresher }
    }
}

/// Serves what the file now holds, if that is a zone. Gives whether the serial changed.
fn read_file(slot: &Slot, file: &Path) -> bool {
    let (zone, warnings) = match load::load(file, &slot.name) {
        Ok(loaded) => loaded,
        Err(error) => {
            slot.set_error(Some(error.to_string()));
            return false;
        }
    };
    let old = slot.version.load_full();
    let (serial, old_serial) = (
        zone.soa().serial,
        old.as_ref().map(|old| old.zone.soa().serial),
    );
    if old
        .as_ref()
        .is_none_or(|old| !old.zone.has_same_records(&zone))
    {
        let (name, config) = (&slot.name, slot.config.load());
        tracing::info!(zone = %name, serial, records = zone.record_count(), "zone loaded");
        if let Some(first) = warnings.first() {
            tracing::warn!(zone = %name, warnings = warnings.len(), "{first}");
        }
        let has_secondaries = !config.allow_transfer.is_empty();
        if has_secondaries && old_serial.is_some_and(|old| !is_newer(serial, old)) {
            tracing::warn!(zone = %name, "the zone changed but its serial did not grow, so secondaries will not follow");
        }
        let version = Version::new(zone, old.as_deref().filter(|_| has_secondaries));
        slot.publish(Arc::new(version), None);
    }
    slot.set_error(None);
    old_serial != Some(serial)
}

fn new_limiter(config: &Config) -> Arc<RateLimiter> {
    Arc::new(RateLimiter::new(config.rate_limit, config.rate_limit_slip))
}

fn new_cookies(config: &Config) -> Arc<ServerCookies> {
    let shared = config
        .cookie_secret
        .map(|secret| ServerCookies::with_secret(secret.0));
    Arc::new(shared.unwrap_or_else(ServerCookies::random))
}
