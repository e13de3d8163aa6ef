//! The overlay in the directory's terms.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout};
use transport::{Name, StreamClient};
use trustnet::{Fingerprint, LinkState, NodeId, NodeName, Overlay};

use super::Shared;
use crate::Parents;
use crate::claim::{MAX_ADDRESSES, Node};
use crate::effect::Probe;
use crate::members::Pool;
use crate::report::{self, Report};
use crate::stats::Figure;
use crate::table::Contact;

/// How long a link may take to report.
pub(super) const LINK_TIMEOUT: Duration = Duration::from_millis(1500);
/// How long a host may take to prove its key.
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the outcome serves other zones too: less than the shortest `recheck`.
const PROOF_SHARED_FOR: Duration = Duration::from_millis(900);
/// How long an unused pinned connection stays open: less than members allow.
const PINNED_IDLE: Duration = Duration::from_secs(240);
/// How long a pinned connection may be silent while queries wait on it.
const PINNED_STALL: Duration = Duration::from_secs(8);

/// `None` unless the name is a domain name in its one canonical spelling. The overlay tells
/// `a.b` from `a.b.`, so a second spelling would be a second node under a member's name.
pub(super) fn node(id: &NodeId) -> Option<Node> {
    let name: Name = id.name.as_str().parse().ok()?;
    let name = name.to_lowercase();
    let key = *id.key.as_bytes();
    (name.to_string() == id.name.as_str()).then_some(Node { name, key })
}

pub(super) fn node_id(node: &Node) -> Option<NodeId> {
    let name = node.name.to_string().parse().ok()?;
    Some(NodeId::new(name, node.key_text().parse().ok()?))
}

pub(super) fn pool(overlay: Overlay, parents: Arc<dyn Parents>) -> Pool {
    Pool::new(Box::new(move |contact: &Arc<Contact>| {
        let (overlay, id) = (overlay.clone(), node_id(&contact.node));
        let mut addresses = contact.addresses.clone();
        addresses.retain(|address| parents.may_ask(address.ip()));
        let client = StreamClient::new(move || {
            let (overlay, id, addresses) = (overlay.clone(), id.clone(), addresses.clone());
            async move {
                let id = id.ok_or(io::ErrorKind::InvalidInput)?;
                overlay.dial(&id, &addresses).await
            }
        });
        client.with_timeouts(PINNED_IDLE, PINNED_STALL)
    }))
}

type Attempt = (Instant, Arc<OnceCell<bool>>);

/// Recent proofs of keys, so that a server with thousands of zones is not dialled for each.
#[derive(Default)]
pub(super) struct Handshakes {
    recent: Mutex<HashMap<(SocketAddr, Fingerprint), Attempt>>,
    pub(super) count: Figure,
}

impl Handshakes {
    async fn proves(&self, address: SocketAddr, key: Fingerprint) -> bool {
        let outcome = {
            let mut recent = self.recent.lock();
            recent.retain(|_, (began, _)| began.elapsed() < PROOF_SHARED_FOR);
            let fresh = || (Instant::now(), Arc::default());
            recent.entry((address, key)).or_insert_with(fresh).1.clone()
        };
        let dial = async || {
            self.count.add(1);
            trustnet::dial(address, key).await.is_ok()
        };
        *outcome.get_or_init(dial).await
    }
}

impl Shared {
    pub(super) fn me(&self) -> Option<Node> {
        node(&self.overlay.id()?)
    }

    /// The links that are up, in the order of the config.
    pub(super) fn links_up(&self) -> Vec<NodeName> {
        let status = self.overlay.status();
        let up = status
            .links
            .iter()
            .filter(|l| l.state == LinkState::Up && !l.automatic);
        up.map(|link| link.name.clone()).collect()
    }

    /// How many links the operator has chosen. Only they are asked for reports.
    pub(super) fn link_count(&self) -> usize {
        let status = self.overlay.status();
        status.links.iter().filter(|link| !link.automatic).count()
    }

    pub(super) async fn ask_link(&self, link: &NodeName, names: &[Name]) -> Option<Report> {
        self.published.figures.link_requests.add(1);
        let reply = self.overlay.request(link, report::request(names));
        Report::decode(&timeout(LINK_TIMEOUT, reply).await.ok()?.ok()?)
    }

    /// The address at which the key is proved. It is dialled directly, since a relayed handshake
    /// says nothing of an address.
    pub(super) async fn prove(&self, probe: &Probe) -> Option<IpAddr> {
        let key = node_id(&probe.node)?.key;
        let attempt = async {
            let mut addresses = probe.addresses.clone();
            if addresses.is_empty() {
                addresses = self.parents.addresses(&probe.node.name).await;
            }
            // Behind NAT, we may not reach our own public address.
            if self.me().as_ref() == Some(&probe.node) {
                return addresses.first().copied();
            }
            addresses.retain(|address| self.parents.may_ask(*address));
            let dial = async |address: IpAddr| {
                let to = SocketAddr::new(address, probe.port);
                self.handshakes.proves(to, key).await.then_some(address)
            };
            let dials = addresses.into_iter().take(MAX_ADDRESSES).map(dial);
            let mut dials: FuturesUnordered<_> = dials.collect();
            while let Some(outcome) = dials.next().await {
                if outcome.is_some() {
                    return outcome;
                }
            }
            None
        };
        timeout(PROBE_TIMEOUT, attempt).await.ok()?
    }
}
