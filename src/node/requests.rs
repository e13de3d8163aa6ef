//! Carries out what the control socket and the admin port ask.

use std::sync::Arc;

use directory::{Directory, Explanation, Format, Mode, Parents};
use nameserver::{Nameserver, ZoneStatus};
use resolver::Resolver;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json, to_value};
use tokio::task::spawn_blocking;
use transport::Name;
use trustnet::relay::RelayStatus;
use trustnet::{Fingerprint, NodeInfo, NodeName, OverlayStatus, Revocation};

use super::Node;
use crate::config::node_name;
use crate::control::{ExportFormat, Request};
use crate::error::{Error, Result};

#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) version: String,
    /// In seconds.
    pub(crate) uptime: u64,
    pub(crate) alarms: usize,
    pub(crate) resolver: Option<resolver::Stats>,
    pub(crate) nameserver: Option<Value>,
    pub(crate) zones: Vec<ZoneStatus>,
    pub(crate) trust: Option<TrustStatus>,
    pub(crate) directory: Option<directory::Stats>,
    pub(crate) relay: Option<RelayStatus>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TrustStatus {
    pub(crate) name: Option<NodeName>,
    pub(crate) key: Option<Fingerprint>,
    pub(crate) k: usize,
    pub(crate) mode: Mode,
    #[serde(flatten)]
    pub(crate) overlay: OverlayStatus,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Explained {
    #[serde(flatten)]
    pub(crate) explanation: Explanation,
    pub(crate) relay: Option<RelayStatus>,
}

impl Node {
    pub(crate) async fn execute(self: &Arc<Self>, request: Request) -> Result<Value> {
        Ok(match request {
            Request::Status => to_value(self.status()?)?,
            Request::Alarms => {
                let alarms = self.store.alarms();
                json!({"alarms": alarms.list(), "raised": alarms.raised_total()})
            }
            Request::Reload => to_value(self.reload().await?)?,
            Request::Explain { name } => to_value(self.explain(&name).await?)?,
            Request::Flush { name } => {
                let resolver = self.resolver()?.clone();
                json!({"dropped": spawn_blocking(move || resolver.flush(&name)).await?})
            }
            Request::Release { zone } => {
                self.directory()?.release(&zone).await?;
                json!({"released": zone})
            }
            Request::Export { format } => {
                if self.directory()?.is_recovering() {
                    return Err(Error::new(
                        "lost zones are being recovered, so an export would leave them out",
                    ));
                }
                let format = match format {
                    ExportFormat::Unbound => Format::Unbound,
                    ExportFormat::Bind => Format::Bind,
                };
                json!({"text": self.directory()?.export(format)})
            }
            Request::Graph { dot } => {
                let graph = self.directory()?.overlay().evaluator().await?;
                let render = move || {
                    if dot {
                        json!({"text": graph.to_dot()})
                    } else {
                        json!(graph.graph_file())
                    }
                };
                spawn_blocking(render).await?
            }
            Request::Audit => {
                let graph = self.directory()?.overlay().evaluator().await?;
                to_value(spawn_blocking(move || graph.audit()).await?)?
            }
            Request::Revoke { revocation } => {
                self.directory()?
                    .overlay()
                    .revoke(Revocation::from_pem(&revocation)?)
                    .await?;
                json!({})
            }
            Request::Loop { name } => {
                let best = self
                    .keys_of(&name)?
                    .into_iter()
                    .max_by_key(|node| node.status);
                let best = best.ok_or_else(|| {
                    Error::new(format_args!("the overlay knows no member {name}"))
                })?;
                to_value(self.directory()?.overlay().loop_test(&best.id).await?)?
            }
            Request::Find { name } => {
                let keys = self.keys_of(&name)?;
                let keys: Vec<_> = keys
                    .iter()
                    .map(|node| json!({"key": node.id.key, "status": node.status}))
                    .collect();
                let Explanation { zone, verdict, .. } = self.directory()?.explain(&name).await;
                let addresses = self.resolver()?.addresses(&name).await;
                json!({"keys": keys, "zone": zone, "verdict": verdict, "addresses": addresses})
            }
        })
    }

    pub(crate) fn status(&self) -> Result<Status> {
        let (config, directory) = (self.config.load(), self.directory.as_ref());
        let trust = directory
            .zip(config.trust.as_ref())
            .map(|(directory, trust)| {
                let overlay = directory.overlay();
                let (name, key) = overlay.id().map(|id| (id.name, id.key)).unzip();
                TrustStatus {
                    name,
                    key,
                    k: overlay.k(),
                    mode: trust.mode,
                    overlay: OverlayStatus::clone(&overlay.status()),
                }
            });
        Ok(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime: self.started.elapsed().as_secs(),
            alarms: self.store.alarms().list().len(),
            resolver: self.resolver.as_ref().map(Resolver::stats),
            nameserver: self
                .nameserver
                .as_ref()
                .map(|zones| to_value(zones.stats()))
                .transpose()?,
            zones: self
                .nameserver
                .as_ref()
                .map(Nameserver::zones)
                .unwrap_or_default(),
            trust,
            directory: directory.map(Directory::stats),
            relay: directory.and_then(|directory| directory.overlay().relay_status()),
        })
    }

    pub(crate) async fn explain(&self, name: &Name) -> Result<Explained> {
        let directory = self.directory()?;
        Ok(Explained {
            explanation: directory.explain(name).await,
            relay: directory.overlay().relay_status(),
        })
    }

    fn keys_of(&self, name: &Name) -> Result<Vec<Arc<NodeInfo>>> {
        let (name, mut nodes) = (node_name(name)?, self.directory()?.overlay().nodes());
        nodes.retain(|node| node.id.name == name);
        Ok(nodes)
    }

    fn directory(&self) -> Result<&Directory> {
        let missing =
            || Error::new("this server has no [trust] section, so no zone is protected here");
        self.directory.as_ref().ok_or_else(missing)
    }

    pub(crate) fn resolver(&self) -> Result<&Resolver> {
        self.resolver
            .as_ref()
            .ok_or_else(|| Error::new("this server has no resolver"))
    }
}
