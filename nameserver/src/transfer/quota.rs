//! Bounds the transfers being sent, each of which keeps a version of its zone in memory.
//!
//! Any client may fill the shared places. The rest go only to those who hold few, so that a slow
//! secondary cannot starve the others.

use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use super::MAX_PER_PEER;

const SHARED: usize = 64;
const TOTAL: usize = 128;
/// An IPv6 host can use any address of its /64, but so can honest neighbours.
const MAX_PER_NETWORK: usize = 96;

/// The client of each transfer.
#[derive(Clone, Default)]
pub(crate) struct Quota(Arc<Mutex<Vec<IpAddr>>>);

/// A transfer's place, which is freed when this is dropped.
pub(crate) struct Permit {
    quota: Quota,
    client: IpAddr,
}

impl Quota {
    pub(crate) fn admit(&self, client: IpAddr) -> Option<Permit> {
        let mut clients = self.0.lock();
        let neighbours = clients.iter().filter(|other| is_neighbour(client, **other));
        let own = neighbours.clone().filter(|other| **other == client);
        let holds_few = own.count() < MAX_PER_PEER && neighbours.count() < MAX_PER_NETWORK;
        if clients.len() >= if holds_few { TOTAL } else { SHARED } {
            return None;
        }
        clients.push(client);
        Some(Permit {
            quota: self.clone(),
            client,
        })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut clients = self.quota.0.lock();
        if let Some(index) = clients.iter().position(|other| *other == self.client) {
            clients.swap_remove(index);
        }
    }
}

fn is_neighbour(a: IpAddr, b: IpAddr) -> bool {
    match (a, b) {
        (IpAddr::V6(a), IpAddr::V6(b)) => a.to_bits() >> 64 == b.to_bits() >> 64,
        _ => a == b,
    }
}
