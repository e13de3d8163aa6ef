//! What the admin port knows of the running node.

use serde::Serialize;
use serde_json::Value;
use transport::{ListenerStats, Name};
use trustnet::relay::RelayStatus;
use trustnet::reputation::{Evaluator, Identity};

use crate::error::Result;

/// Nothing here changes the node: that is what makes the port read-only.
pub(crate) trait Source: Send + Sync + 'static {
    type Id: Identity<Name: Send + Sync> + Send + Sync + 'static;

    /// The JSON of `dsecdns status`.
    fn status(&self) -> impl Future<Output = Result<Value>> + Send;
    /// The JSON of `dsecdns explain`.
    fn explain(&self, name: Name) -> impl Future<Output = Result<Value>> + Send;
    fn overview(&self) -> impl Future<Output = Overview> + Send;
    fn zones(&self) -> Vec<Zone>;
    /// A copy of the graph, if the node keeps one.
    fn evaluator(&self) -> impl Future<Output = Option<Evaluator<Self::Id>>> + Send;
}

/// Everything that the metrics and the top of the page show. A role that is off is `None`.
#[derive(Default, Serialize)]
pub(crate) struct Overview {
    /// Seconds since 1970, by the node's clock.
    pub(crate) time: f64,
    pub(crate) version: &'static str,
    pub(crate) uptime: u64,
    /// False while a first start or a recovery holds queries back.
    pub(crate) ready: bool,
    pub(crate) alarms: Vec<directory::Alarm>,
    pub(crate) listeners: Vec<Listener>,
    pub(crate) resolver: Option<resolver::Stats>,
    pub(crate) nameserver: Option<nameserver::Stats>,
    pub(crate) served: Vec<nameserver::ZoneStatus>,
    pub(crate) trust: Option<Trust>,
    pub(crate) relay: Option<RelayStatus>,
}

#[derive(Serialize)]
pub(crate) struct Listener {
    pub(crate) role: &'static str,
    #[serde(flatten)]
    pub(crate) stats: ListenerStats,
}

#[derive(Default, Serialize)]
pub(crate) struct Trust {
    /// `None` for an observer.
    pub(crate) name: Option<String>,
    pub(crate) k: usize,
    pub(crate) verified: usize,
    pub(crate) likely: usize,
    pub(crate) contested: usize,
    pub(crate) rejected: usize,
    pub(crate) observers: usize,
    pub(crate) links: Vec<Link>,
    pub(crate) gossip: trustnet::Counters,
    pub(crate) directory: directory::Stats,
}

#[derive(Serialize)]
pub(crate) struct Link {
    pub(crate) name: String,
    pub(crate) address: String,
    pub(crate) up: bool,
    /// Why it is down.
    pub(crate) error: Option<String>,
}

/// A zone with a standing claim.
#[derive(Serialize)]
pub(crate) struct Zone {
    pub(crate) name: Name,
    pub(crate) verdict: directory::Verdict,
    /// The names of the members that serve it.
    pub(crate) servers: Vec<String>,
}
