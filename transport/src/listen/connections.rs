//! The table of open connections.
//!
//! A newcomer is never refused, since then whoever filled the table would own it. Room is made at
//! the cost of the address that holds the most, which loses the connection that it used least lately.
//! Memory is shared in the same way: the address that ties up the most loses its heaviest connection.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Limits;

/// With this many handshakes open, some may be from forged addresses.
const FEW_HANDSHAKES: usize = 16;

pub(super) struct Connections {
    limits: Limits,
    table: Mutex<Table>,
    /// Ticks at each use of any connection, which orders them without reading the time.
    clock: AtomicU64,
}

#[derive(Default)]
struct Table {
    by_source: HashMap<IpAddr, Vec<Arc<Slot>>>,
    open: usize,
    handshakes: usize,
    /// The sum over the slots that are listed.
    memory: usize,
    evicted: u64,
    closed: bool,
}

struct Slot {
    source: IpAddr,
    last_used: AtomicU64,
    evicted: Notify,
    // These change only under the table's lock.
    in_handshake: AtomicBool,
    is_listed: AtomicBool,
    memory: AtomicUsize,
}

/// A connection's place in the table, which it leaves when this is dropped.
pub(super) struct Ticket {
    connections: Arc<Connections>,
    slot: Arc<Slot>,
}

/// Memory that a client ties up. It counts until this is dropped or the connection ends.
pub(super) struct Charge {
    connections: Arc<Connections>,
    slot: Arc<Slot>,
    bytes: usize,
}

/// An IPv6 host can use any address of its /64.
fn source_of(client: IpAddr) -> IpAddr {
    match client {
        IpAddr::V4(_) => client,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

impl Connections {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            limits,
            table: Mutex::default(),
            clock: AtomicU64::new(0),
        }
    }

    pub(super) fn admit(self: &Arc<Self>, client: IpAddr, in_handshake: bool) -> Ticket {
        let slot = Arc::new(Slot {
            source: source_of(client),
            last_used: AtomicU64::new(self.clock.fetch_add(1, Relaxed)),
            in_handshake: AtomicBool::new(in_handshake),
            is_listed: AtomicBool::new(true),
            memory: AtomicUsize::new(0),
            evicted: Notify::new(),
        });
        let mut table = self.table.lock();
        if table.held_by(slot.source) >= self.limits.per_address {
            table.evict(|other| other.source == slot.source);
        }
        if in_handshake && table.handshakes >= self.limits.handshakes {
            table.evict(|other| other.in_handshake.load(Relaxed));
        }
        if table.open >= self.limits.connections {
            table.evict(|_| true);
        }
        if table.closed {
            slot.evicted.notify_one();
        }
        table.open += 1;
        table.handshakes += usize::from(in_handshake);
        let siblings = table.by_source.entry(slot.source).or_default();
        siblings.push(slot.clone());
        Ticket {
            connections: self.clone(),
            slot,
        }
    }

    /// Whether a client whose address is not proven can be let in at no one's cost.
    pub(super) fn has_room_to_spare(&self, client: IpAddr) -> bool {
        let table = self.table.lock();
        table.handshakes < FEW_HANDSHAKES.min(self.limits.handshakes)
            && table.open < self.limits.connections
            && table.held_by(source_of(client)) < self.limits.per_address
    }

    /// Gives up a connection, for the sake of its file descriptor.
    pub(super) fn shed_one(&self) {
        self.table.lock().evict(|_| true);
    }

    /// Ends every connection, and any that is admitted later.
    pub(super) fn close(&self) {
        let mut table = self.table.lock();
        table.closed = true;
        for slot in table.by_source.values().flatten() {
            slot.evicted.notify_one();
        }
    }

    pub(super) fn open_and_evicted(&self) -> (u64, u64) {
        let table = self.table.lock();
        (table.open as u64, table.evicted)
    }
}

impl Table {
    fn held_by(&self, source: IpAddr) -> usize {
        self.by_source.get(&source).map_or(0, Vec::len)
    }

    fn evict(&mut self, eligible: impl Fn(&Slot) -> bool) {
        let candidates = self.by_source.values().filter_map(|slots| {
            let slots = slots.iter().filter(|slot| eligible(slot));
            let count = slots.clone().count();
            Some((
                count,
                slots.min_by_key(|slot| slot.last_used.load(Relaxed))?,
            ))
        });
        let victim = candidates.max_by_key(|(count, slot)| (*count, !slot.last_used.load(Relaxed)));
        self.expel(victim.map(|(_, slot)| slot.clone()));
    }

    fn evict_heaviest(&mut self) {
        let memory = |slot: &Arc<Slot>| slot.memory.load(Relaxed);
        let sources = self.by_source.values();
        let slots = sources.max_by_key(|slots| slots.iter().map(memory).sum::<usize>());
        let victim = slots.and_then(|slots| slots.iter().max_by_key(|slot| memory(slot)));
        self.expel(victim.cloned());
    }

    fn expel(&mut self, victim: Option<Arc<Slot>>) {
        if let Some(victim) = victim {
            self.remove(&victim);
            self.evicted += 1;
            victim.evicted.notify_one();
        }
    }

    fn end_handshake(&mut self, slot: &Slot) {
        self.handshakes -= usize::from(slot.in_handshake.swap(false, Relaxed));
    }

    fn remove(&mut self, slot: &Arc<Slot>) {
        self.end_handshake(slot);
        let Some(siblings) = self.by_source.get_mut(&slot.source) else {
            return;
        };
        if let Some(index) = siblings.iter().position(|other| Arc::ptr_eq(other, slot)) {
            siblings.swap_remove(index);
            self.open -= 1;
            self.memory -= slot.memory.load(Relaxed);
            slot.is_listed.store(false, Relaxed);
        }
        if siblings.is_empty() {
            self.by_source.remove(&slot.source);
        }
    }
}

impl Ticket {
    /// Notes that the connection did useful work.
    pub(super) fn touch(&self) {
        let now = self.connections.clock.fetch_add(1, Relaxed);
        self.slot.last_used.store(now, Relaxed);
    }

    pub(super) fn end_handshake(&self) {
        self.connections.table.lock().end_handshake(&self.slot);
        self.touch();
    }

    /// An empty charge on this connection.
    pub(super) fn charge(&self) -> Charge {
        Charge {
            connections: self.connections.clone(),
            slot: self.slot.clone(),
            bytes: 0,
        }
    }

    /// Runs `work` until it ends or the connection loses its place.
    pub(super) async fn hold(&self, work: impl Future) {
        tokio::select! {
            biased;
            () = self.slot.evicted.notified() => {}
            _ = work => {}
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.connections.table.lock().remove(&self.slot);
    }
}

impl Charge {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// May cost a connection its place, this one too.
    pub(super) fn set(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        if before == bytes {
            return;
        }
        let mut table = self.connections.table.lock();
        if !self.slot.is_listed.load(Relaxed) {
            return;
        }
        let memory = &self.slot.memory;
        memory.store(memory.load(Relaxed) - before + bytes, Relaxed);
        table.memory = table.memory - before + bytes;
        while table.memory > self.connections.limits.memory {
            table.evict_heaviest();
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}
