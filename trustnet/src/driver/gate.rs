//! Limits on those who connect to us, in all and for each network.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::{IpAddr, Ipv6Addr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::task::AbortHandle;

use super::config::Stream;

/// Handshakes at once. Each may hold a TLS buffer and a small frame.
const MAX_HANDSHAKES: usize = 512;

/// Handshakes at once from one network: enough for a test bed that starts on one machine.
const MAX_HANDSHAKES_PER_NETWORK: usize = 128;

/// One IPv4 address, or one IPv6 /64, which is what a single host can use.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

/// The connections that have not finished their handshake, oldest first.
#[derive(Default)]
pub(super) struct Handshakes(VecDeque<(IpAddr, AbortHandle)>);

impl Handshakes {
    /// When there is no room, the oldest of the busiest network is ended. So silent clients
    /// cannot lock anyone out.
    pub(super) fn add(&mut self, client: IpAddr, task: AbortHandle) {
        self.0.retain(|(_, task)| !task.is_finished());
        self.0.push_back((network(client), task));
        if self.0.len() <= MAX_HANDSHAKES_PER_NETWORK {
            return;
        }
        let mut counts = HashMap::<IpAddr, usize>::new();
        self.0
            .iter()
            .for_each(|(network, _)| *counts.entry(*network).or_default() += 1);
        let most = counts.values().copied().max().unwrap_or(0);
        if (most > MAX_HANDSHAKES_PER_NETWORK || self.0.len() > MAX_HANDSHAKES)
            && let Some(oldest) = self
                .0
                .iter()
                .position(|(network, _)| counts[network] == most)
            && let Some((_, task)) = self.0.remove(oldest)
        {
            task.abort();
        }
    }
}

#[derive(Default)]
struct Counts {
    total: usize,
    by_network: HashMap<IpAddr, usize>,
}

/// Counts the open connections of one kind.
#[derive(Clone, Default)]
pub(super) struct Quota(Arc<Mutex<Counts>>);

/// A place in a quota, until it is dropped.
pub(super) struct Slot(Quota, IpAddr);

impl Quota {
    pub(super) fn take(&self, client: IpAddr, in_all: usize, per_network: usize) -> Option<Slot> {
        let (network, mut counts) = (network(client), self.0.lock());
        if counts.total >= in_all
            || counts
                .by_network
                .get(&network)
                .is_some_and(|&count| count >= per_network)
        {
            return None;
        }
        counts.total += 1;
        *counts.by_network.entry(network).or_default() += 1;
        Some(Slot(self.clone(), network))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut counts = self.0.0.lock();
        counts.total -= 1;
        match counts.by_network.get_mut(&self.1) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(counts.by_network.remove(&self.1)),
        }
    }
}

/// A stream that holds a slot.
pub(super) struct Counted {
    pub(super) stream: Stream,
    pub(super) _slot: Slot,
}

impl AsyncRead for Counted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Counted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
