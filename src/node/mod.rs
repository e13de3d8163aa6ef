//! A running server: the roles of one config, wired together.

mod front;
mod hooks;
mod reload;
mod requests;
mod sockets;
mod zones;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use directory::{Directory, Store};
use nameserver::{Nameserver, ZoneState};
use parking_lot::Mutex;
use resolver::Resolver;
use tokio::net::TcpListener;
use tokio::task::{JoinSet, spawn_blocking};
use transport::Handler;

use front::Policy;
pub(crate) use reload::Reloaded;
pub(crate) use requests::{Explained, Status};
use sockets::{Sockets, bind_failure};

use crate::config::Config;
use crate::error::{Error, InFile, Result};
use crate::{admin, control};

pub(crate) struct Node {
    /// The config's file, if there is one.
    path: Option<PathBuf>,
    /// What the node started with. Keys that need a restart are compared with it.
    first_config: Config,
    config: Arc<ArcSwap<Config>>,
    started: Instant,
    store: Store,
    nameserver: Option<Nameserver>,
    resolver: Option<Resolver>,
    directory: Option<Directory>,
    policy: Arc<Policy>,
    sockets: Mutex<Sockets>,
    tasks: Mutex<JoinSet<()>>,
    /// Held through a reload, and while claims are made.
    changing: tokio::sync::Mutex<()>,
    _folder_lock: Option<File>,
}

impl Node {
    /// Returns once the node answers.
    pub(crate) async fn start(config: Config, path: Option<PathBuf>) -> Result<Arc<Self>> {
        let (data_dir, lookups) = (config.data_dir.clone(), config.lookups());
        let overlay = config
            .trust
            .as_ref()
            .map(|trust| trust.overlay(data_dir.as_deref()))
            .transpose()?;
        let folder_lock = data_dir.as_deref().map(lock_folder).transpose()?;
        let store = data_dir
            .as_deref()
            .map_or_else(|| Ok(Store::in_memory()), Store::open)?;
        let events = store.alarms().subscribe();
        let resolver = lookups
            .as_ref()
            .map(|own| Resolver::new(own, data_dir.as_deref()))
            .transpose()?;
        let nameserver = match config.nameserver.clone() {
            Some(own) => {
                Some(spawn_blocking(move || load_zones(&own, data_dir.as_deref())).await??)
            }
            None => None,
        };
        let policy = Arc::new(Policy::new(&config));

        let mut directory = None;
        if let (Some(trust), Some(overlay), Some(resolver), Some(lookups)) =
            (&config.trust, overlay, &resolver, &lookups)
        {
            let zones = nameserver
                .clone()
                .map(|zones| Arc::new(zones) as Arc<dyn Handler>);
            let parents = Arc::new(resolver.clone());
            let started = Directory::start(
                trust.settings(lookups),
                overlay,
                store.clone(),
                parents,
                zones,
            )
            .await?;
            resolver.attach(started.clone());
            directory = Some(started);
        }

        let node = Arc::new(Self {
            path,
            config: Arc::new(ArcSwap::from_pointee(config.clone())),
            first_config: config,
            started: Instant::now(),
            store,
            nameserver,
            resolver,
            directory,
            policy,
            sockets: Mutex::default(),
            tasks: Mutex::default(),
            changing: tokio::sync::Mutex::default(),
            _folder_lock: folder_lock,
        });
        node.spawn(hooks::deliver(events, node.config.clone()));
        if let Err(error) = node.open().await {
            node.stop().await;
            return Err(error);
        }
        Ok(node)
    }

    async fn open(self: &Arc<Self>) -> Result<()> {
        let config = &self.first_config;
        self.store.alarms().clear(reload::ALARM, reload::SUBJECT);
        let changes = self.nameserver.as_ref().map(Nameserver::changes);
        self.report_zones().await?;
        if let Some(changes) = changes {
            self.spawn(self.clone().follow_zones(changes));
        }
        if let Some(settings) = &config.admin {
            let listener = TcpListener::bind(settings.listen).await;
            let listener = listener.map_err(|cause| bind_failure(settings.listen, &cause))?;
            self.spawn(admin::serve(listener, settings.hosts.clone(), self.clone()));
            tracing::info!("the admin page is at http://{}/", settings.listen);
        }
        *self.sockets.lock() = Sockets::bind(self, config)?;
        if let Some(resolver) = self.resolver.clone() {
            self.spawn(async move { resolver.maintain().await });
        }
        if let Some(data_dir) = &config.data_dir {
            // A full or read-only disk is no reason to stop answering.
            match control::bind(data_dir) {
                Ok(listener) => self.spawn(control::serve(listener, self.clone())),
                Err(cause) => tracing::error!("commands cannot reach this server: {cause}"),
            }
        }
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
        Ok(())
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.lock().spawn(task);
    }

    /// Closes every socket, and writes what is not yet on disk.
    pub(crate) async fn stop(&self) {
        *self.sockets.lock() = Sockets::default();
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
        if let Some(directory) = &self.directory {
            directory.shutdown().await;
        }
        let store = self.store.clone();
        let _ = spawn_blocking(move || store.flush()).await;
    }

    pub(crate) fn roles(&self) -> admin::Roles {
        admin::Roles {
            uptime: self.started.elapsed(),
            alarms: self.store.alarms().clone(),
            listeners: self.sockets.lock().stats(),
            resolver: self.resolver.clone(),
            nameserver: self.nameserver.clone(),
            directory: self.directory.clone(),
        }
    }
}

/// Locks the folder itself, so that nothing is written into one that is then refused.
fn lock_folder(path: &Path) -> Result<File> {
    fs::create_dir_all(path)
        .map_err(|cause| format!("cannot make the data folder: {cause}"))
        .in_file(path)?;
    let folder = File::open(path).in_file(path)?;
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => {
            Err("another dsecdns is using this data folder: stop it, or set another data_dir")
                .in_file(path)
        }
        Err(TryLockError::Error(cause)) => Err(cause).in_file(path),
    }
}

/// One bad zone never stops the others, but a server with nothing else to serve does not start.
fn load_zones(config: &nameserver::Config, data_dir: Option<&Path>) -> Result<Nameserver> {
    let nameserver = Nameserver::start(config, data_dir)?;
    let zones = nameserver.zones();
    if !zones.is_empty() && zones.iter().all(|zone| zone.state == ZoneState::Failed) {
        let causes: Vec<_> = zones.into_iter().filter_map(|zone| zone.error).collect();
        return Err(Error::new(causes.join("\n")));
    }
    Ok(nameserver)
}
