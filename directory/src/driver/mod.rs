//! The running directory: it starts the overlay, and drives the core of its mode.

mod active;
mod inspect;
mod overlay;
mod passive;
mod published;
mod recovery;
mod shared;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::Instant;
use transport::{Cookie, Handler, Message, Name, Request, Type};
use trustnet::Overlay;

use crate::alarms::kind;
use crate::members::Members;
use crate::passive::Hearsay;
use crate::rules::Rules;
use crate::standing::ZoneRecord;
use crate::store::{OverlayRecords, Table};
use crate::{AskError, Error, Mode, Parents, Settings, Store, Zone, ZoneData, ZoneOptions};
use active::Inbox;
use passive::Passive;
use published::{Published, Service};
use shared::Shared;

/// A running directory, and with it a node of the overlay. Clones share it.
#[derive(Clone)]
pub struct Directory {
    shared: Arc<Shared>,
    engine: Engine,
    tasks: Arc<Mutex<JoinSet<()>>>,
}

#[derive(Clone)]
enum Engine {
    Active(Inbox),
    Passive(Arc<Passive>),
}

impl Directory {
    /// Starts the overlay and the directory. The stored zones are protected on return.
    ///
    /// `nameserver` answers pinned queries. A member should call [`publish`](Self::publish) next,
    /// even if it has no zones.
    pub async fn start(
        settings: Settings,
        mut config: trustnet::Config,
        store: Store,
        parents: Arc<dyn Parents>,
        nameserver: Option<Arc<dyn Handler>>,
    ) -> Result<Self, Error> {
        fit_to_mode(&mut config, settings.mode)?;
        let synced_once = store.take::<bool>(Table::Node);
        let synced_once = synced_once
            .iter()
            .any(|(key, _)| key == active::SYNCED_ONCE);
        let (published, stored) = Published::load(store.clone());
        let (lost, published) = (published.is_recovering(), Arc::new(published));
        let synced_once = synced_once && !lost;
        if lost {
            store.put::<bool>(Table::Node, active::SYNCED_ONCE, None);
        }
        let service = Arc::new(Service {
            published: published.clone(),
            nameserver: nameserver.clone(),
        });
        let records = Arc::new(OverlayRecords(store.clone()));
        let overlay = Overlay::start(config, Some(records), service).await?;
        let pool = overlay::pool(overlay.clone(), parents.clone());
        // In the other modes, each look-up waits for the links that it needs.
        let open = synced_once || settings.mode != Mode::Active && !lost;
        let shared = Arc::new(Shared {
            settings: ArcSwap::from_pointee(settings),
            published,
            overlay,
            parents,
            nameserver,
            members: Members::new(pool, store.alarms().clone()),
            handshakes: overlay::Handshakes::default(),
            started: Instant::now(),
            is_open: AtomicBool::new(open),
            gate: watch::Sender::new(open),
            own: Mutex::new(None),
        });
        shared.announce_recovery();
        let mut tasks = JoinSet::new();
        tasks.spawn(shared.clone().limit_recovery());
        tasks.spawn(shared.clone().mirror_conditions());
        tasks.spawn(shared.clone().keep_house());
        let engine = Engine::start(&shared, stored, synced_once, &mut tasks);
        Ok(Self {
            shared,
            engine,
            tasks: Arc::new(Mutex::new(tasks)),
        })
    }

    /// Announces a claim for each of `zones` whose NS set names this member, and withdraws all
    /// others. A zone that has no data for now keeps its last claim.
    pub fn publish(&self, zones: &[ZoneOptions], data: &dyn ZoneData) {
        self.shared.publish(zones, data);
    }

    /// Takes on changed settings and links. On an error nothing changes.
    pub async fn reconfigure(
        &self,
        settings: Settings,
        mut config: trustnet::Config,
    ) -> Result<(), Error> {
        if settings.mode != self.shared.settings.load().mode {
            return Err(Error::ModeChanged);
        }
        fit_to_mode(&mut config, settings.mode)?;
        self.shared.overlay.reconfigure(config).await?;
        if *self.shared.settings.swap(Arc::new(settings.clone())) != settings {
            match &self.engine {
                Engine::Active(inbox) => inbox.send(|rules, now| rules.reconfigure(settings, now)),
                Engine::Passive(passive) => passive.reconfigure(settings),
            }
        }
        Ok(())
    }

    /// The node of the overlay.
    pub fn overlay(&self) -> &Overlay {
        &self.shared.overlay
    }

    /// Stops the directory and the overlay, and writes out what is queued.
    pub async fn shutdown(&self) {
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
        self.shared.members.pool.close_all();
        self.shared.overlay.shutdown().await;
        self.flush().await;
    }

    /// The longest protected suffix of a name in lower-case wire form, as known now. It takes no
    /// lock.
    #[inline]
    pub fn find(&self, lower_name: &[u8]) -> Option<Arc<Zone>> {
        self.shared.published.table.load().find(lower_name).cloned()
    }

    /// Whether [`find`](Self::find) gives a disputed zone. While there is none, this is one load.
    #[inline]
    pub fn is_disputed(&self, lower_name: &[u8]) -> bool {
        let published = &*self.shared.published;
        published.any_disputed.load(Ordering::Relaxed)
            && (published.table.load().find(lower_name)).is_some_and(|zone| zone.is_disputed())
    }

    /// The longest protected suffix of a name. In passive and lazy mode the links may be asked.
    pub async fn locate(&self, name: &Name) -> Option<Arc<Zone>> {
        match &self.engine {
            Engine::Active(_) => self.find(name.to_lowercase().as_wire()),
            // Boxed, so that the resolver's own futures stay small in active mode.
            Engine::Passive(passive) => Box::pin(passive.locate(name)).await,
        }
    }

    /// Whether clients may be answered. There is a wait of 5 s at most on a first start, and a
    /// longer one while it [is recovering](Self::is_recovering).
    #[inline]
    pub fn is_ready(&self) -> bool {
        self.shared.is_open.load(Ordering::Acquire)
    }

    /// Whether protected zones that the store has lost are being fetched from the links. That may
    /// take minutes, so clients should be turned away and not kept waiting.
    #[inline]
    pub fn is_recovering(&self) -> bool {
        self.shared.published.is_recovering()
    }

    /// Waits until clients may be answered.
    pub async fn ready(&self) {
        // The sender lives as long as `self`.
        let _ = self.shared.gate.subscribe().wait_for(|open| *open).await;
    }

    /// Waits for zones at and below which all that is cached must be dropped. Each is given to one
    /// caller, once. It is cancel-safe.
    pub async fn changed_zones(&self) -> Vec<Name> {
        self.shared.published.spoiled().await
    }

    /// Asks a zone's members, with the DO bit set. The reply may be a referral.
    ///
    /// For an unsigned zone it is the majority's. For a signed one it is one member's, and the
    /// caller validates it; each `attempt`, from 0 up, begins with another member.
    pub async fn ask(
        &self,
        zone: &Zone,
        name: &Name,
        qtype: Type,
        attempt: usize,
    ) -> Result<Message, AskError> {
        match zone.anchor() {
            [] => self.ask_majority(zone, name, qtype).await,
            _ => (self.shared.members.ask_one(zone, (name, qtype), attempt)).await,
        }
    }

    /// As [`ask`](Self::ask) for an unsigned zone, for callers that will not validate.
    pub async fn ask_majority(
        &self,
        zone: &Zone,
        name: &Name,
        qtype: Type,
    ) -> Result<Message, AskError> {
        self.shared.members.ask_majority(zone, (name, qtype)).await
    }

    /// Lets the zone's standing claim go, until its parent agrees with it again.
    pub async fn release(&self, zone: &Name) -> Result<(), Error> {
        let name = zone.to_lowercase();
        let released = match &self.engine {
            Engine::Active(inbox) => {
                let released = inbox
                    .call(move |rules, now| rules.release(&name, now))
                    .await;
                inbox.call(|_, _| ()).await.and(released) == Some(true)
            }
            Engine::Passive(passive) => {
                passive.ask_afresh(&name).await;
                passive.with(|hearsay, now| hearsay.release(&name, now))
            }
        };
        self.flush().await;
        released
            .then_some(())
            .ok_or(Error::NotStanding(zone.clone()))
    }

    /// Acts as a root: writes a referral to the protected zone that holds the name, if the client
    /// is allowed one and a verified key holds the zone. Otherwise it gives false.
    pub fn refer(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> bool {
        let Shared {
            settings,
            published,
            nameserver,
            ..
        } = &*self.shared;
        let cookie = || (nameserver.as_ref()).map_or(Cookie::Absent, |ours| ours.cookie(request));
        let referred = settings.load().root_clients.allows(request.client.ip())
            && !published.is_recovering()
            && crate::refer::refer(&published.table.load(), request, cookie(), reply);
        if referred {
            published.figures.referrals.add(1);
        }
        referred
    }

    async fn flush(&self) {
        let store = self.shared.published.store.clone();
        if let Err(error) = spawn_blocking(move || store.flush()).await {
            tracing::error!("cannot write the store: {error}");
        }
    }
}

impl Engine {
    fn start(
        shared: &Arc<Shared>,
        stored: Vec<(Name, ZoneRecord)>,
        synced_once: bool,
        tasks: &mut JoinSet<()>,
    ) -> Self {
        let (settings, alarms) = (Settings::clone(&shared.settings.load()), shared.alarms());
        alarms.clear(kind::STOPPED, "directory");
        if settings.mode == Mode::Active {
            alarms.clear(kind::NO_QUORUM, "links");
            let mut rules = Rules::new(settings, shared.overlay.k(), stored);
            if shared.published.is_recovering() {
                rules.begin_recovery();
            }
            for kind in kind::OF_ZONES {
                let zones = alarms.subjects(kind).into_iter().flat_map(|s| s.parse());
                zones.for_each(|zone| rules.inherit_alarm(kind, zone));
            }
            let (inbox, task) = active::start(shared.clone(), rules, synced_once);
            tasks.spawn(task);
            return Self::Active(inbox);
        }
        // The last run may have been in active mode.
        alarms.clear(kind::NOT_SYNCED, "links");
        let table = shared.published.table.load();
        let disputed = |zone: Name| table.get(&zone).is_some_and(|zone| zone.is_disputed());
        for kind in kind::OF_ZONES {
            alarms.retain(kind, |zone| {
                kind == kind::DISPUTED && zone.parse().is_ok_and(disputed)
            });
        }
        let passive = Arc::new(Passive::new(shared.clone(), Hearsay::new(settings, stored)));
        tasks.spawn(passive.clone().refresh());
        tasks.spawn(passive.clone().verify());
        Self::Passive(passive)
    }
}

fn fit_to_mode(config: &mut trustnet::Config, mode: Mode) -> Result<(), Error> {
    config.passive = mode != Mode::Active;
    match config.passive && config.member.is_some() {
        true => Err(Error::MemberNotActive),
        false => Ok(()),
    }
}
