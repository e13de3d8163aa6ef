//! What the handle, the tasks and the engine's thread have in common.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Instant, SystemTime};

use arc_swap::{ArcSwap, ArcSwapOption};
use parking_lot::{Mutex, RwLock};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::{AbortHandle, JoinSet};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::config::{Config, Error, Service};
use super::connection::Port;
use super::engine::{Engine, Job};
use super::gate::Quota;
use super::nodes::Nodes;
use super::relaying::Relay;
use super::status::OverlayStatus;
use super::tls;
use crate::gossip::{Core, LinkId, Now};
use crate::identity::NodeId;

/// The settings in force, and what is made from them.
pub(super) struct Setup {
    pub(super) config: Config,
    pub(super) acceptor: Option<TlsAcceptor>,
    pub(super) connector: TlsConnector,
}

impl Setup {
    pub(super) fn new(config: Config) -> Result<Self, Error> {
        config.check()?;
        let key = config.member.as_ref().map(|member| &member.key);
        Ok(Self {
            acceptor: key.map(tls::acceptor).transpose()?,
            connector: tls::connector(tls::LINK, key)?,
            config,
        })
    }
}

pub(super) struct Shared {
    pub(super) setup: ArcSwap<Setup>,
    pub(super) bound: Option<SocketAddr>,
    pub(super) service: Arc<dyn Service>,
    /// Only the engine changes it. The relay looks at its graph between the engine's steps.
    pub(super) core: Mutex<Core>,
    /// Bounded by its senders: each connection has a few permits, and each caller waits.
    pub(super) jobs: mpsc::UnboundedSender<Job>,
    pub(super) ports: RwLock<HashMap<LinkId, Arc<Port>>>,
    pub(super) nodes: Arc<RwLock<Nodes>>,
    pub(super) revoked: RwLock<HashSet<NodeId>>,
    pub(super) status: watch::Receiver<Arc<OverlayStatus>>,
    pub(super) relay: ArcSwapOption<Relay>,
    pub(super) observers: Quota,
    pub(super) streams: Quota,
    pub(super) bytes_sent: AtomicU64,
    pub(super) bytes_received: AtomicU64,
    pub(super) instance: u64,
    pub(super) started: Instant,
    pub(super) runtime: Handle,
    /// `None` once stopped.
    pub(super) tasks: Mutex<Option<JoinSet<()>>>,
}

pub(super) fn now_since(started: Instant) -> Now {
    let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Now {
        wall: wall.as_micros() as u64,
        steady: started.elapsed().as_millis() as u64,
    }
}

impl Shared {
    pub(super) fn now(&self) -> Now {
        now_since(self.started)
    }

    pub(super) fn id(&self) -> Option<NodeId> {
        Some(self.setup.load().config.member.as_ref()?.id())
    }

    /// Runs a task until it ends or the overlay stops.
    pub(super) fn spawn(
        &self,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> Option<AbortHandle> {
        let mut tasks = self.tasks.lock();
        let tasks = tasks.as_mut()?;
        while tasks.try_join_next().is_some() {}
        Some(tasks.spawn_on(task, &self.runtime))
    }

    /// Has the engine do something. After it has stopped, nothing is left to do.
    pub(super) fn post(&self, job: impl FnOnce(&mut Engine) + Send + 'static) {
        let _ = self.jobs.send(Box::new(job));
    }

    pub(super) async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, result) = oneshot::channel();
        self.post(|engine| drop(sender.send(job(engine))));
        result.await.map_err(|_| Error::Stopped)
    }

    /// Tells everything to stop, and returns the tasks, which end when they are dropped.
    pub(super) fn stop(&self) -> Option<JoinSet<()>> {
        if let Some(relay) = self.relay.swap(None) {
            relay.stop();
        }
        self.post(Engine::stop);
        self.tasks.lock().take()
    }
}
