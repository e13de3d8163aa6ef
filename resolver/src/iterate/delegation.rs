//! The servers of one zone, as its parent or the config names them.

use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use transport::{Message, Name, Record, Type};

use super::exchange::Endpoint;
use crate::cache::Entry;

/// Server names kept for a zone. The largest real NS sets have 13.
const MAX_HOSTS: usize = 24;
/// Addresses kept for one server name.
pub(super) const MAX_ADDRESSES: usize = 8;
/// Queries that may be open to one zone's servers, so that a flood of names under it leaves room
/// for the others. A zone that has replied in the last few seconds may take a larger burst.
const MAX_OPEN_TO_SILENT_ZONE: u32 = 500;
const MAX_OPEN_TO_LIVE_ZONE: u32 = 2000;
const LIVE_FOR: u32 = 2;
/// Seconds between asking a parent again about a zone whose servers all fail (RFC 9520, 3.3).
const RECHECK_INTERVAL: u32 = 30;

/// Who named the servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The zone's parent, or for the root, priming.
    Referral,
    /// The root hints, a stub zone or a claim.
    Fixed,
    /// The config, and they are resolvers.
    Forward,
}

pub(crate) struct Host {
    pub(crate) name: Name,
    /// It serves this delegation only, and is never given to a client.
    pub(crate) glue: Vec<IpAddr>,
}

/// A zone's servers. Only the parent's word renews it, so a child cannot keep itself alive after
/// it is removed.
pub(crate) struct Delegation {
    pub(crate) zone: Name,
    pub(crate) source: Source,
    pub(crate) learnt: u32,
    pub(crate) expires: u32,
    pub(crate) hosts: Vec<Host>,
    /// Servers that the config gives by address.
    pub(crate) endpoints: Vec<Endpoint>,
    /// What the referral said of the zone's DS records, not yet validated.
    pub(crate) ds: Option<Entry>,
    /// Further names from the zone's own NS set, tried when all others fail.
    child_hosts: OnceLock<Vec<Name>>,
    /// Addresses whose last reply was useless. They are tried last.
    lame: Mutex<Vec<SocketAddr>>,
    open: AtomicU32,
    last_reply: AtomicU32,
    next_recheck: AtomicU32,
}

/// One of a zone's open queries.
pub(crate) struct Slot(Arc<Delegation>);

impl Host {
    pub(crate) fn glueless(name: Name) -> Self {
        let glue = Vec::new();
        Self { name, glue }
    }
}

impl Delegation {
    /// Servers given by address, which never expire.
    pub(crate) fn fixed(zone: Name, source: Source, endpoints: Vec<Endpoint>) -> Self {
        Self {
            zone,
            source,
            learnt: 0,
            expires: u32::MAX,
            hosts: Vec::new(),
            endpoints,
            ds: None,
            child_hosts: OnceLock::new(),
            lame: Mutex::default(),
            open: AtomicU32::new(0),
            last_reply: AtomicU32::new(0),
            next_recheck: AtomicU32::new(0),
        }
    }

    /// Reads the NS set of `zone` and its glue from a server that speaks for `bailiwick`. Also
    /// gives the least TTL among them.
    pub(crate) fn from_reply(reply: &Message, zone: &Name, bailiwick: &Name) -> (Self, u32) {
        let mut delegation = Self::fixed(zone.clone(), Source::Referral, Vec::new());
        let mut ttl = u32::MAX;
        for (name, ns_ttl) in server_names(reply, zone) {
            let records = reply.additional.iter().chain(&reply.answer);
            let glue = records
                .filter(|record| record.name == name && name.is_within(bailiwick))
                .filter_map(|record| Some((record.address()?, record.ttl)))
                .take(MAX_ADDRESSES);
            ttl = glue.clone().fold(ttl.min(ns_ttl), |a, (_, b)| a.min(b));
            let glue = glue.map(|(address, _)| address).collect();
            delegation.hosts.push(Host { name, glue });
        }
        (delegation, ttl)
    }

    /// Whether its servers can be found without asking the parent again.
    pub(super) fn is_self_sufficient(&self) -> bool {
        let findable = |host: &Host| !host.glue.is_empty() || !host.name.is_within(&self.zone);
        self.hosts.iter().any(findable)
    }

    pub(super) fn has_same_servers(&self, other: &Self) -> bool {
        let known = |host: &Host| {
            let same = other.hosts.iter().find(|old| old.name == host.name);
            same.is_some_and(|old| host.glue.iter().all(|glue| old.glue.contains(glue)))
        };
        self.zone == other.zone && self.hosts.iter().all(known)
    }

    /// Notes the names that the zone itself lists, once.
    pub(super) fn learn_child_hosts(&self, reply: &Message) {
        let own_ns = |record: &Record| record.rtype == Type::NS && record.name == self.zone;
        let mut records = reply.answer.iter().chain(&reply.authority);
        if self.source == Source::Referral
            && self.child_hosts.get().is_none()
            && records.any(own_ns)
        {
            let names = server_names(reply, &self.zone).into_iter().map(|(n, _)| n);
            let further = names.filter(|name| self.hosts.iter().all(|host| host.name != *name));
            self.child_hosts.get_or_init(|| further.collect());
        }
    }

    pub(super) fn child_hosts(&self) -> &[Name] {
        self.child_hosts.get().map_or(&[], Vec::as_slice)
    }

    pub(super) fn is_lame(&self, address: SocketAddr) -> bool {
        self.lame.lock().contains(&address)
    }

    pub(super) fn set_lame(&self, address: SocketAddr, is_lame: bool) {
        let mut lame = self.lame.lock();
        lame.retain(|known| *known != address);
        if is_lame && lame.len() < MAX_HOSTS {
            lame.push(address);
        }
    }

    pub(super) fn note_reply(&self, now: u32) {
        self.last_reply.store(now, Ordering::Relaxed);
    }

    /// Counts an open query, unless there are too many. Forwarders carry the queries of many
    /// zones, so only the resolver's overall limit applies to them.
    pub(crate) fn take_slot(self: &Arc<Self>, now: u32) -> Option<Slot> {
        let heard = self.last_reply.load(Ordering::Relaxed).max(self.learnt);
        let limit = match now.saturating_sub(heard) <= LIVE_FOR {
            true => MAX_OPEN_TO_LIVE_ZONE,
            false => MAX_OPEN_TO_SILENT_ZONE,
        };
        let open = self.open.fetch_add(1, Ordering::Relaxed);
        let slot = Slot(self.clone());
        (open < limit || self.source == Source::Forward).then_some(slot)
    }

    /// Whether the parent may be asked again now. If so, it may not be for a while.
    pub(super) fn take_recheck(&self, now: u32) -> bool {
        let later = |due| (due <= now).then_some(now.saturating_add(RECHECK_INTERVAL));
        let order = Ordering::Relaxed;
        self.source == Source::Referral
            && self.next_recheck.fetch_update(order, order, later).is_ok()
    }

    /// Roughly the memory that it takes.
    pub(crate) fn size(&self) -> usize {
        let host = |host: &Host| {
            size_of::<Host>() + host.name.as_wire().len() + size_of_val(&host.glue[..]) + 32
        };
        let hosts: usize = self.hosts.iter().map(host).sum();
        size_of::<Self>() + hosts + self.ds.as_ref().map_or(0, Entry::size)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.open.fetch_sub(1, Ordering::Relaxed);
    }
}

/// The distinct targets of the NS records of `zone`, with their TTLs.
fn server_names(reply: &Message, zone: &Name) -> Vec<(Name, u32)> {
    let mut names: Vec<(Name, u32)> = Vec::new();
    let records = reply.answer.iter().chain(&reply.authority);
    let servers = records
        .filter(|record| record.rtype == Type::NS && record.name == *zone)
        .filter_map(|record| Some((record.target()?, record.ttl)));
    for (name, ttl) in servers {
        if names.len() < MAX_HOSTS && names.iter().all(|(known, _)| *known != name) {
            names.push((name, ttl));
        }
    }
    names
}
