//! Runs the core on tokio, over mutually pinned TLS.

mod accept;
mod config;
mod connection;
mod dial;
mod disk;
mod engine;
mod gate;
mod handshake;
mod nodes;
mod relaying;
mod roster;
mod shared;
mod status;
#[cfg(test)]
mod tests;
mod tls;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::{ArcSwap, ArcSwapOption};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinSet, spawn_blocking};

pub use config::{Config, Duplex, Error, Link, Member, Service, Storage, Stream};
pub use dial::{dial, identify};
pub use nodes::NodeWatch;
pub use status::{LinkState, LinkStatus, OverlayStatus};

use crate::gossip::{Core, NodeInfo};
use crate::identity::{NodeId, NodeName};
use crate::keys::{NodeKey, Revocation};
use crate::limits::{MAX_PAYLOAD, MAX_REQUEST};
use crate::relay::{LoopReport, RelayError, RelayStatus};
use crate::reputation::{Evaluator, Explanation};
use disk::Disk;
use engine::Engine;
use shared::{Setup, Shared};

/// How long a link may take to answer a request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

/// A running member or observer. It stops when its last clone is dropped.
#[derive(Clone)]
pub struct Overlay {
    shared: Arc<Shared>,
    nodes_changed: watch::Receiver<()>,
    _owner: Arc<Owner>,
}

struct Owner(Arc<Shared>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.stop();
    }
}

fn bind(member: &Member) -> Result<(TcpListener, SocketAddr), Error> {
    let address = member.listen;
    let bound = accept::bind(address).and_then(|listener| Ok((listener.local_addr()?, listener)));
    let (address, listener) = bound.map_err(|source| Error::Listen { address, source })?;
    Ok((listener, address))
}

impl Overlay {
    /// Starts a node. On return it is listening and its stored state is loaded; links come up in
    /// the background.
    pub async fn start(
        config: Config,
        storage: Option<Arc<dyn Storage>>,
        service: Arc<dyn Service>,
    ) -> Result<Self, Error> {
        let setup = Setup::new(config)?;
        let (listener, bound) = setup.config.member.as_ref().map(bind).transpose()?.unzip();
        let (started, settings) = (Instant::now(), setup.config.settings(bound));
        let mut disk = Disk::new(&setup.config, storage);
        let load = move || {
            let sequence = disk.read_sequence()?;
            let mut core = Core::new(
                settings,
                sequence,
                rand::random(),
                shared::now_since(started),
            );
            disk.restore(&mut core)?;
            Ok::<_, Error>((core, disk))
        };
        let (core, disk) = spawn_blocking(load).await.map_err(Error::start)??;
        let (jobs, queued_jobs) = mpsc::unbounded_channel();
        let (status_sender, status) = watch::channel(Arc::default());
        let (nodes_sender, nodes_changed) = watch::channel(());
        let shared = Arc::new(Shared {
            setup: ArcSwap::from_pointee(setup),
            bound,
            service,
            core: Mutex::new(core),
            jobs,
            ports: Default::default(),
            nodes: Default::default(),
            revoked: Default::default(),
            status,
            relay: ArcSwapOption::empty(),
            observers: Default::default(),
            streams: Default::default(),
            bytes_sent: Default::default(),
            bytes_received: Default::default(),
            instance: rand::random(),
            started,
            runtime: Handle::current(),
            tasks: Mutex::new(Some(JoinSet::new())),
        });
        let overlay = Self {
            _owner: Arc::new(Owner(shared.clone())),
            shared: shared.clone(),
            nodes_changed,
        };
        relaying::configure(&shared, true)?;
        let engine = Engine::new(shared.clone(), disk, status_sender, nodes_sender);
        let runtime = Handle::current();
        let run = move || {
            let _context = runtime.enter();
            engine.run(queued_jobs);
        };
        std::thread::Builder::new()
            .name("overlay".into())
            .spawn(run)
            .map_err(Error::start)?;
        shared
            .call(|engine| {
                engine.start_dialers(false);
                engine.publish();
            })
            .await?;
        if let Some(listener) = listener {
            shared.spawn(accept::listen(shared.clone(), listener));
            shared.spawn(dial::keep_automatic_links(shared.clone()));
        }
        Ok(overlay)
    }

    /// Takes new links, limits, `k` or a new key. Links that are unchanged stay up.
    pub async fn reconfigure(&self, config: Config) -> Result<(), Error> {
        let fixed = |config: &Config| {
            let member = config
                .member
                .as_ref()
                .map(|member| (member.name.clone(), member.listen));
            (member, config.passive, config.data_dir.clone())
        };
        if fixed(&config) != fixed(&self.shared.setup.load().config) {
            let cause = "a change of the node's name, listening address, mode or data folder needs a restart";
            return Err(Error::Config(cause.into()));
        }
        let setup = Setup::new(config)?;
        self.shared.call(|engine| engine.reconfigure(setup)).await?
    }

    /// Closes the port and the links, and returns once the state is stored.
    pub async fn shutdown(&self) {
        if let Some(mut tasks) = self.shared.stop() {
            tasks.shutdown().await;
        }
        let mut status = self.status_changes();
        while status.changed().await.is_ok() {}
    }

    /// Our name and key, if we are a member.
    pub fn id(&self) -> Option<NodeId> {
        self.shared.id()
    }

    /// Our private key, if we are a member.
    pub fn key(&self) -> Option<NodeKey> {
        Some(self.shared.setup.load().config.member.as_ref()?.key.clone())
    }

    /// Where we listen, if we are a member.
    pub fn local_address(&self) -> Option<SocketAddr> {
        self.shared.bound
    }

    /// The number of liars that is tolerated.
    pub fn k(&self) -> usize {
        self.shared.setup.load().config.k
    }

    /// Announces a payload, unless it is the one that we have already.
    ///
    /// Until the first call the stored payload stays. With none, an empty one goes out after 1 s.
    pub fn set_payload(&self, payload: Vec<u8>) -> Result<(), Error> {
        Error::unless_within(payload.len(), MAX_PAYLOAD)?;
        self.shared.post(|engine| {
            engine
                .shared
                .core
                .lock()
                .set_payload(payload.into(), engine.shared.now())
        });
        Ok(())
    }

    /// Every reachable node whose announcement we hold, ourselves included, in no order.
    pub fn nodes(&self) -> Vec<Arc<NodeInfo>> {
        self.shared.nodes.read().by_id.values().cloned().collect()
    }

    /// One of [`nodes`](Self::nodes).
    pub fn node(&self, id: &NodeId) -> Option<Arc<NodeInfo>> {
        self.shared.nodes.read().by_id.get(id).cloned()
    }

    /// Follows [`nodes`](Self::nodes).
    pub fn watch(&self) -> NodeWatch {
        NodeWatch::new(self.shared.nodes.clone(), self.nodes_changed.clone())
    }

    /// Whether we hold a revocation of this key.
    pub fn is_revoked(&self, id: &NodeId) -> bool {
        self.shared.revoked.read().contains(id)
    }

    /// Stores a revocation, of any node's key, and passes it to our links.
    pub async fn revoke(&self, revocation: Revocation) -> Result<(), Error> {
        let revoke = |engine: &mut Engine| {
            let is_signed = engine.shared.core.lock().revoke(revocation);
            engine.save();
            engine.publish();
            is_signed.then_some(()).ok_or(Error::BadRevocation)
        };
        self.shared.call(revoke).await?
    }

    /// Links, alarm conditions and counters.
    pub fn status(&self) -> Arc<OverlayStatus> {
        self.shared.status.borrow().clone()
    }

    /// Follows [`status`](Self::status). The nodes are always at least as new as the status.
    pub fn status_changes(&self) -> watch::Receiver<Arc<OverlayStatus>> {
        self.shared.status.clone()
    }

    /// A copy of the graph and its reputations, for reports that take long.
    pub async fn evaluator(&self) -> Result<Evaluator<NodeId>, Error> {
        self.shared
            .call(|engine| engine.shared.core.lock().graph().clone())
            .await
    }

    /// The flow, paths and penalties of each key that is claimed for a name.
    pub async fn explain(&self, name: &NodeName) -> Vec<Explanation> {
        let name = name.clone();
        let explain =
            move |engine: &mut Engine| engine.shared.core.lock().graph().explain_name(&name);
        self.shared.call(explain).await.unwrap_or_default()
    }

    /// The configured links, up or not, each with the key that is in force.
    pub fn links(&self) -> Vec<NodeId> {
        let status = self.status();
        let pinned = status.links.iter().filter(|link| !link.automatic);
        pinned
            .map(|link| NodeId::new(link.name.clone(), link.key))
            .collect()
    }

    /// Asks the [`Service`] of a link. It fails at once if the link is down.
    pub async fn request(&self, link: &NodeName, request: Vec<u8>) -> Result<Vec<u8>, Error> {
        Error::unless_within(request.len(), MAX_REQUEST)?;
        let is_named = |id: &NodeId| id.name == *link;
        let port = self
            .shared
            .ports
            .read()
            .values()
            .find(|port| port.peer.as_ref().is_some_and(is_named))
            .cloned();
        let port = port.ok_or_else(|| Error::LinkDown(link.clone()))?;
        let response = tokio::time::timeout(REQUEST_TIMEOUT, port.request(request)).await;
        response
            .map_err(|_| Error::Timeout(link.clone()))?
            .ok_or_else(|| Error::LinkDown(link.clone()))
    }

    /// Opens a stream to a member's [`Service`], at its addresses or else through the overlay.
    pub async fn dial(&self, member: &NodeId, addresses: &[SocketAddr]) -> io::Result<Stream> {
        let relay = self
            .shared
            .relay
            .load_full()
            .ok_or_else(|| io::Error::other(Error::Stopped))?;
        relay
            .dial(
                member,
                relaying::Target {
                    key: member.key,
                    addresses: addresses.to_vec(),
                },
            )
            .await
    }

    /// Routes, weights and faults of relayed streams, or `None` once stopped.
    pub fn relay_status(&self) -> Option<RelayStatus> {
        Some(self.shared.relay.load_full()?.status())
    }

    /// Sends a probe to a node along one path and back along a disjoint one.
    pub async fn loop_test(&self, target: &NodeId) -> Result<LoopReport, RelayError> {
        self.shared
            .relay
            .load_full()
            .ok_or(RelayError::Ended)?
            .loop_test(target)
            .await
    }
}
