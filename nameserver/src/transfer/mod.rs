//! Primaries and secondaries: AXFR (RFC 5936), IXFR (RFC 1995) and NOTIFY (RFC 1996).

mod copy;
mod fetch;
#[cfg(fuzzing)]
pub mod fuzz;
mod incoming;
mod journal;
mod notify;
mod outgoing;
mod quota;
mod secondary;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use transport::{Message, Tsig, TsigKey};

pub(crate) use journal::Version;
pub(crate) use notify::announce;
pub(crate) use outgoing::{Offer, Outgoing};
pub(crate) use secondary::{keep_fresh, restore};

use crate::stats::Counters;
use crate::throttle::Throttle;
use crate::{Config, Peer};

/// Refreshes, and NOTIFY messages, in flight to one server. BIND sends ten transfers at a time.
const MAX_PER_PEER: usize = 8;

/// What the transfers of all zones share.
pub(crate) struct Context {
    pub(crate) runtime: Handle,
    pub(crate) settings: ArcSwap<Settings>,
    pub(crate) counters: Counters,
    pub(crate) outgoing: quota::Quota,
    pub(crate) bad_tsig: Throttle,
    pub(crate) bad_notify: Throttle,
    copies: Option<copy::Copies>,
    primaries: Turns,
    secondaries: Turns,
}

#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) keys: Vec<TsigKey>,
    sources: Vec<IpAddr>,
    max_size: usize,
}

/// A queue for each server, so that a dead one holds up nobody else's zones.
#[derive(Default)]
struct Turns(Mutex<HashMap<SocketAddr, Arc<Semaphore>>>);

impl Context {
    pub(crate) fn new(runtime: Handle, data_dir: Option<&Path>) -> Self {
        Self {
            runtime,
            settings: ArcSwap::default(),
            counters: Counters::default(),
            outgoing: quota::Quota::default(),
            bad_tsig: Throttle::default(),
            bad_notify: Throttle::default(),
            copies: data_dir.map(|folder| copy::Copies::new(folder.join("zones"))),
            primaries: Turns::default(),
            secondaries: Turns::default(),
        }
    }

    pub(crate) fn configure(&self, config: &Config) {
        self.settings.store(Arc::new(Settings {
            keys: config.keys.clone(),
            sources: config.source_addresses.clone(),
            max_size: config.max_transfer_size as usize,
        }));
    }
}

impl Settings {
    fn source_for(&self, peer: &Peer) -> Option<IpAddr> {
        self.sources
            .iter()
            .copied()
            .find(|source| source.is_ipv4() == peer.address.is_ipv4())
    }

    /// Encodes a request, signed if the peer has a key.
    fn request(&self, peer: &Peer, message: &Message) -> Result<(Vec<u8>, Option<Tsig>), String> {
        let mut bytes = message.encode();
        let Some(name) = &peer.key else {
            return Ok((bytes, None));
        };
        let key = self.keys.iter().find(|key| key.name() == name);
        let key = key.ok_or_else(|| format!("the key {name} was removed"))?;
        let tsig = Tsig::sign_request(key, &mut bytes, unix_time());
        Ok((bytes, Some(tsig)))
    }
}

impl Turns {
    async fn wait(&self, peer: &Peer) -> Option<OwnedSemaphorePermit> {
        let new = || Arc::new(Semaphore::new(MAX_PER_PEER));
        let queue = self
            .0
            .lock()
            .entry(peer.address)
            .or_insert_with(new)
            .clone();
        queue.acquire_owned().await.ok()
    }
}

/// Serial number arithmetic (RFC 1982). Of two serials that lie opposite, neither is newer.
pub(crate) fn is_newer(serial: u32, than: u32) -> bool {
    serial.wrapping_sub(than).cast_signed() > 0
}

pub(crate) fn unix_time() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |time| time.as_secs())
}
