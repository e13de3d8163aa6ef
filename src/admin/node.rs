//! Reads a running node for the admin port.

use std::time::{Duration, UNIX_EPOCH};

use directory::{Alarms, Directory};
use nameserver::Nameserver;
use resolver::Resolver;
use serde_json::{Value, to_value};
use transport::{ListenerStats, Name};
use trustnet::reputation::{Evaluator, Status};
use trustnet::{LinkState, NodeId};

use super::source::{Link, Listener, Overview, Source, Trust, Zone};
use crate::error::Result;
use crate::node::Node;

/// Handles to the parts of a node that are running now.
pub(crate) struct Roles {
    pub(crate) uptime: Duration,
    pub(crate) alarms: Alarms,
    /// Each set of listeners, under the name of the role that it serves.
    pub(crate) listeners: Vec<(&'static str, ListenerStats)>,
    pub(crate) resolver: Option<Resolver>,
    pub(crate) nameserver: Option<Nameserver>,
    pub(crate) directory: Option<Directory>,
}

impl Source for Node {
    type Id = NodeId;

    async fn status(&self) -> Result<Value> {
        Ok(to_value(Node::status(self)?)?)
    }

    async fn explain(&self, name: Name) -> Result<Value> {
        Ok(to_value(Node::explain(self, &name).await?)?)
    }

    async fn overview(&self) -> Overview {
        let roles = self.roles();
        let (nameserver, directory) = (roles.nameserver.as_ref(), roles.directory.as_ref());
        let listener = |(role, stats)| Listener { role, stats };
        Overview {
            time: UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64(),
            version: env!("CARGO_PKG_VERSION"),
            uptime: roles.uptime.as_secs(),
            ready: directory.is_none_or(Directory::is_ready),
            alarms: roles.alarms.list(),
            listeners: roles.listeners.into_iter().map(listener).collect(),
            resolver: roles.resolver.as_ref().map(Resolver::stats),
            nameserver: nameserver.map(Nameserver::stats),
            served: nameserver.map(Nameserver::zones).unwrap_or_default(),
            trust: directory.map(trust),
            relay: directory.and_then(|directory| directory.overlay().relay_status()),
        }
    }

    fn zones(&self) -> Vec<Zone> {
        let zones = self
            .roles()
            .directory
            .into_iter()
            .flat_map(|all| all.zones());
        let zones = zones.map(|zone| Zone {
            name: zone.name,
            verdict: zone.verdict,
            servers: zone.members.iter().map(Name::to_string).collect(),
        });
        zones.collect()
    }

    async fn evaluator(&self) -> Option<Evaluator<NodeId>> {
        let directory = self.roles().directory?;
        directory.overlay().evaluator().await.ok()
    }
}

fn trust(directory: &Directory) -> Trust {
    let overlay = directory.overlay();
    let (status, nodes) = (overlay.status(), overlay.nodes());
    let count = |wanted| nodes.iter().filter(|node| node.status == wanted).count();
    // Automatic links are named by peers, and come and go.
    let configured = status.links.iter().filter(|link| !link.automatic);
    let links = configured.map(|link| Link {
        name: link.name.to_string(),
        address: link.address.to_string(),
        up: link.state == LinkState::Up,
        error: link.error.clone(),
    });
    Trust {
        name: overlay.id().map(|id| id.name.to_string()),
        k: overlay.k(),
        verified: status.verified,
        likely: count(Status::Likely),
        contested: count(Status::Contested),
        rejected: count(Status::Rejected),
        observers: status.observers,
        links: links.collect(),
        gossip: status.counters,
        directory: directory.stats(),
    }
}
