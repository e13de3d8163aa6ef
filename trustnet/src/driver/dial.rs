//! Outgoing connections: configured and automatic links, and pinned streams.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rand::seq::IndexedRandom;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::config::{Duplex, Link, Stream};
use super::handshake::{self, Failure};
use super::shared::Shared;
use super::status::LinkState;
use super::tls;
use crate::identity::{Fingerprint, NodeId, NodeName};

/// The pause between attempts at a link. It doubles from the first figure to the second.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// An observer's neighbours cannot dial it when they come back, so it must look more often.
const LONGEST_OBSERVER_PAUSE: Duration = Duration::from_secs(5);

/// The higher name waits this long before it dials, so that connections seldom cross.
const COURTESY: Duration = Duration::from_millis(150);

/// A link that lasted this long was sound, so its back-off starts again.
const STABLE: Duration = Duration::from_secs(10);

/// How often a missing automatic link is made, and how long one is kept.
const AUTO_PERIOD: Duration = Duration::from_secs(2);
const AUTO_LIFETIME: Duration = Duration::from_secs(3600);

/// The head start of each of a member's addresses over the next (RFC 8305), and how many are tried.
const ADDRESS_DELAY: Duration = Duration::from_millis(150);
const MAX_ADDRESSES: usize = 8;

/// Options that only affect speed, so that a failure to set them is no error.
pub(super) fn tune(stream: &TcpStream) {
    let _ = stream.set_nodelay(true);
    // What waits in the kernel is out of the scheduler's reach.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(stream).set_tcp_notsent_lowat(32 << 10);
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(address).await;
    let stream = stream.map_err(|error| {
        io::Error::new(
            error.kind(),
            format!("cannot connect to {address}: {error}"),
        )
    })?;
    tune(&stream);
    Ok(stream)
}

/// Opens a stream to the service of the host at `address`, which must prove `key`. Any other key
/// is an error of the kind `PermissionDenied`. The stream is never relayed.
pub async fn dial(address: SocketAddr, key: Fingerprint) -> io::Result<Stream> {
    handshake::in_time(async { pinned(connect(address).await?, key).await }).await
}

pub(super) async fn pinned(stream: impl Duplex + 'static, key: Fingerprint) -> io::Result<Stream> {
    let connector = tls::connector(tls::SERVICE, None).map_err(io::Error::other)?;
    let (stream, proved) = tls::connect(&connector, stream).await?;
    if proved != key {
        let cause = format!("the host has the key {proved}, not {key}");
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
    }
    Ok(Box::new(stream))
}

/// Dials several addresses, a little apart, and takes the first that proves the key.
pub(super) async fn dial_any(addresses: &[SocketAddr], key: Fingerprint) -> io::Result<Stream> {
    let mut attempts = JoinSet::new();
    let mut untried = addresses.iter().take(MAX_ADDRESSES);
    let mut failure = io::Error::new(io::ErrorKind::NotFound, "the member has no address");
    loop {
        if let Some(&address) = untried.next() {
            attempts.spawn(dial(address, key));
        }
        tokio::select! {
            ended = attempts.join_next() => match ended {
                Some(ended) => match ended? {
                    Ok(stream) => return Ok(stream),
                    Err(error) => failure = error,
                },
                None => return Err(failure),
            },
            () = sleep(ADDRESS_DELAY), if untried.len() > 0 => {}
        }
    }
}

/// The name that the host at `address` gives, and the key that it proves. Nothing vouches for
/// either: confirm them with its operator before pinning them.
pub async fn identify(address: SocketAddr) -> io::Result<NodeId> {
    handshake::in_time(async {
        let connector = tls::connector(tls::LINK, None).map_err(io::Error::other)?;
        let (stream, key) = tls::connect(&connector, connect(address).await?).await?;
        let name = handshake::read_hello(&mut (Box::new(stream) as Stream))
            .await?
            .name;
        Ok(NodeId::new(
            name.ok_or_else(|| io::Error::other("it gave no name"))?,
            key,
        ))
    })
    .await
}

async fn link(shared: &Shared, name: &NodeName, address: SocketAddr) -> Result<(), Failure> {
    let setup = shared.setup.load_full();
    let (stream, key) = tls::connect(&setup.connector, connect(address).await?).await?;
    let mut stream: Stream = Box::new(stream);
    let peer = handshake::greet(shared, &setup, &mut stream, Some(key), address, true).await?;
    let verdict = match &peer.id {
        Some(id) if id.name != *name => Err(Failure::wrong_pin(format!(
            "the host at {address} is {}, not {name}",
            id.name
        ))),
        _ => handshake::judge(shared, &peer).await,
    };
    handshake::agree(&mut stream, verdict).await?;
    shared
        .call(|engine| {
            engine.join(peer, stream, None)?;
            engine.publish();
            Ok(())
        })
        .await?
}

/// Dials a configured link whenever it is not up. Both ends do, as either may be unreachable.
pub(super) async fn keep_linked(shared: Arc<Shared>, Link { name, address, .. }: Link) {
    let us = shared.id();
    let longest = if us.is_some() {
        LONGEST_PAUSE
    } else {
        LONGEST_OBSERVER_PAUSE
    };
    let courtesy = if us.is_some_and(|us| us.name > name) {
        COURTESY
    } else {
        Duration::ZERO
    };
    let (mut status, mut pause) = (shared.status.clone(), FIRST_PAUSE);
    loop {
        sleep(courtesy).await;
        let wanted = name.clone();
        let Ok(existing) = shared.call(move |engine| engine.link_to(&wanted)).await else {
            return;
        };
        if existing.is_none()
            && let Err(failure) = handshake::in_time(link(&shared, &name, address)).await
        {
            let name = name.clone();
            shared.post(|engine| engine.note_failure(name, failure));
        }
        let since = Instant::now();
        let is_up = |link: &super::LinkStatus| link.name == name && link.state == LinkState::Up;
        if status
            .wait_for(|status| !status.links.iter().any(is_up))
            .await
            .is_err()
        {
            return;
        }
        if since.elapsed() > STABLE {
            pause = FIRST_PAUSE;
        }
        sleep(pause.mul_f32(rand::random_range(0.5..1.0))).await;
        pause = (2 * pause).min(longest);
    }
}

/// Keeps the configured number of links to verified nodes, chosen at random and replaced in turn.
pub(super) async fn keep_automatic_links(shared: Arc<Shared>) {
    let mut made: VecDeque<(NodeName, Instant)> = VecDeque::new();
    loop {
        sleep(AUTO_PERIOD).await;
        let (wanted, status) = (
            shared.setup.load().config.auto_links,
            shared.status.borrow().clone(),
        );
        made.retain(|(name, _)| {
            status
                .links
                .iter()
                .any(|link| link.automatic && link.name == *name)
        });
        let is_surplus = made.len() > wanted;
        if let Some((name, _)) =
            made.pop_front_if(|(_, since)| is_surplus || since.elapsed() > AUTO_LIFETIME)
        {
            shared.post(move |engine| {
                if let Some(link) = engine.link_to(&name) {
                    engine.leave(link, "its time is over");
                }
            });
        } else if made.len() < wanted
            && let Ok(Some((id, address))) = shared.call(pick_automatic).await
            && handshake::in_time(link(&shared, &id.name, address))
                .await
                .is_ok()
        {
            made.push_back((id.name, Instant::now()));
        }
    }
}

/// Whether an address is one that any host on the Internet could be asked to dial.
fn is_public(address: SocketAddr) -> bool {
    match address.ip().to_canonical() {
        std::net::IpAddr::V4(ip) => {
            !(ip.is_loopback() || ip.is_private() || ip.is_link_local() || ip.is_unspecified())
        }
        std::net::IpAddr::V6(ip) => {
            !(ip.is_loopback()
                || ip.is_unique_local()
                || ip.is_unicast_link_local()
                || ip.is_unspecified())
        }
    }
}

/// A verified node may still be a liar, and must not send us to hosts inside our own network.
fn pick_automatic(engine: &mut super::engine::Engine) -> Option<(NodeId, SocketAddr)> {
    let own = engine.shared.bound?;
    let is_inside = !own.ip().is_unspecified() && !is_public(own);
    let mut candidates = engine.shared.core.lock().automatic_candidates();
    candidates.retain(|(id, address)| {
        let is_alike = is_inside && address.ip().is_loopback() == own.ip().is_loopback();
        (is_public(*address) || is_alike) && engine.link_to(&id.name).is_none()
    });
    candidates.choose(&mut rand::rng()).cloned()
}
