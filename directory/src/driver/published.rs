//! What the cores have decided, where queries, links and the operator can read it.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;
use transport::{Action, Handler, Name, Opcode, Protocol, Rcode, Request, Type, Writer};
use trustnet::NodeId;

use crate::effect::Effect;
use crate::report::{self, Standings};
use crate::standing::ZoneRecord;
use crate::stats::Figures;
use crate::store::{Store, Table};
use crate::table::{Zone, ZoneTable};

/// How long a resolver may keep a pinned connection without using it.
const PINNED_IDLE: Duration = Duration::from_secs(300);

pub(crate) struct Published {
    pub(crate) store: Store,
    pub(crate) table: ArcSwap<ZoneTable>,
    /// Spares a cache hit the look-up in `table` while nothing is disputed.
    pub(crate) any_disputed: AtomicBool,
    /// The store has lost zones, so the table says nothing of a name that is not in it.
    pub(crate) recovering: AtomicBool,
    pub(crate) standings: RwLock<Standings>,
    pub(crate) figures: Figures,
    spoiled: Mutex<BTreeSet<Name>>,
    spoiled_more: Notify,
}

impl Published {
    /// Also gives the stored zones, which are in force on return.
    pub(crate) fn load(store: Store) -> (Self, Vec<(Name, ZoneRecord)>) {
        let named = |(key, record): (Vec<u8>, ZoneRecord)| {
            let zone = Name::from_wire(&key).ok().filter(|zone| {
                let mut standing = record.standing.iter();
                standing.all(|s| s.is_sound() && s.claim.zone == *zone)
            });
            if zone.is_none() {
                store.discard(Table::Zones, &key);
            }
            Some((zone?, record))
        };
        let stored = store.take(Table::Zones).into_iter();
        let stored: Vec<(Name, ZoneRecord)> = stored.filter_map(named).collect();
        let published = Self {
            recovering: AtomicBool::new(store.loss().is_some()),
            store,
            table: ArcSwap::default(),
            any_disputed: AtomicBool::new(false),
            standings: RwLock::default(),
            figures: Figures::default(),
            spoiled: Mutex::default(),
            spoiled_more: Notify::new(),
        };
        published.show(stored.clone());
        (published, stored)
    }

    #[inline]
    pub(crate) fn is_recovering(&self) -> bool {
        self.recovering.load(Ordering::Acquire)
    }

    /// Carries out the effects that need no network, and gives back the others. With `durably`,
    /// it blocks, and nothing is in force before it is on disk. Calls must not overlap.
    pub(crate) fn apply(&self, effects: Vec<Effect>, durably: bool) -> Vec<Effect> {
        let (mut saved, mut spoiled, mut alarms, mut rest) = (vec![], vec![], vec![], vec![]);
        for effect in effects {
            match effect {
                Effect::Save(zone, record) => {
                    let kept = Some(&*record).filter(|record| !record.is_empty());
                    self.store
                        .put(Table::Zones, zone.to_lowercase().as_wire(), kept);
                    saved.push((zone, *record));
                }
                Effect::DropCache(zone) => spoiled.push(zone),
                Effect::Alarm(kind, zone, text) => alarms.push((kind, zone.to_string(), text)),
                other => rest.push(other),
            }
        }
        for (kind, zone, text) in alarms {
            match text {
                Some(text) => self.store.alarms().raise(kind, &zone, text),
                None => self.store.alarms().clear(kind, &zone),
            }
        }
        if durably && !saved.is_empty() {
            self.store.flush();
        }
        self.show(saved);
        // Only now, or the cache could be refilled by the old table.
        self.spoil(spoiled);
        rest
    }

    fn show(&self, records: Vec<(Name, ZoneRecord)>) {
        let mut table = self.table.load_full();
        for (name, record) in records {
            let zone = record.standing.as_ref().map(Zone::new);
            let old = table.get(&name).map(|old| &**old);
            if old != zone.as_ref() {
                if old.map(Zone::is_disputed) != zone.as_ref().map(Zone::is_disputed) {
                    let standing = record.standing.as_ref();
                    let verdict = standing.map_or(crate::Verdict::Unprotected, |s| s.verdict());
                    tracing::debug!("{name} is {verdict}");
                }
                // The first change copies the table, and later ones reuse the copy.
                Arc::make_mut(&mut table).set(&name, zone);
            }
            match record.standing {
                Some(standing) => self.standings.write().insert(name, standing),
                None => self.standings.write().remove(&name),
            };
        }
        self.any_disputed
            .store(table.disputed > 0, Ordering::Relaxed);
        self.table.store(table);
    }

    pub(crate) fn spoil(&self, zones: Vec<Name>) {
        if !zones.is_empty() {
            self.figures.cache_drops.add(zones.len());
            self.spoiled.lock().extend(zones);
            self.spoiled_more.notify_one();
        }
    }

    pub(crate) async fn spoiled(&self) -> Vec<Name> {
        loop {
            let zones = std::mem::take(&mut *self.spoiled.lock());
            if !zones.is_empty() {
                return zones.into_iter().collect();
            }
            self.spoiled_more.notified().await;
        }
    }
}

/// What we offer on the overlay's port.
pub(super) struct Service {
    pub(super) published: Arc<Published>,
    pub(super) nameserver: Option<Arc<dyn Handler>>,
}

impl trustnet::Service for Service {
    fn answer(&self, _: Option<&NodeId>, request: &[u8]) -> Vec<u8> {
        // This counts as silence. A report would be an honest link's word that a lost zone is free.
        if self.published.is_recovering() {
            return Vec::new();
        }
        let standings = self.published.standings.read();
        report::answer(&standings, request, trustnet::MAX_RESPONSE)
    }

    fn accept(&self, stream: trustnet::Stream, client: SocketAddr) {
        let handler = Arc::new(OnlyQueries(self.nameserver.clone()));
        let serve = transport::serve_stream(stream, client, Protocol::Tls, handler, PINNED_IDLE);
        tokio::spawn(serve);
    }
}

/// A pinned stream may have been relayed, so its address must unlock no transfer or NOTIFY.
struct OnlyQueries(Option<Arc<dyn Handler>>);

impl Handler for OnlyQueries {
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        let query = &request.query;
        let plain =
            query.opcode == Opcode::QUERY && ![Type::AXFR, Type::IXFR].contains(&query.qtype);
        if let Some(nameserver) = self.0.as_ref().filter(|_| plain) {
            return nameserver.handle(request, reply);
        }
        let mut writer = Writer::reply(reply, query, request.reply_limit());
        writer.set_rcode(Rcode::REFUSED);
        writer.finish();
        Action::Send
    }
}
