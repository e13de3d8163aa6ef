//! Gives the relay what it needs of the node: the graph, the key, the links and the service.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use tokio::io::DuplexStream;

use super::config::{Error, Stream};
use super::shared::Shared;
use super::{accept, dial};
use crate::digest::encode;
use crate::gossip::LinkId;
use crate::identity::{Fingerprint, NodeId};
use crate::keys::{PublicKey, Purpose, Scheme, Signature};
use crate::relay::{Connector, Driver, Host, Notary};
use crate::reputation::Evaluator;

/// What the application is told about the origin of a relayed stream, which nobody can vouch for.
const RELAYED_CLIENT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

pub(super) type Relay = Driver<RelayHost>;

/// `Shared::stop` drops the relay, which ends this cycle of references.
pub(super) struct RelayHost(Arc<Shared>);

/// Applies the settings to the relay. `afresh` starts one for the present key.
pub(super) fn configure(shared: &Arc<Shared>, afresh: bool) -> Result<(), Error> {
    if afresh {
        let relay = Relay::start(shared.id(), RelayHost(shared.clone())).map_err(Error::start)?;
        if let Some(old) = shared.relay.swap(Some(relay)) {
            old.stop();
        }
    }
    if let Some(relay) = shared.relay.load_full() {
        relay.set_forwarding(shared.setup.load().config.relay);
    }
    Ok(())
}

impl Notary<NodeId> for RelayHost {
    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        let setup = self.0.setup.load();
        let key = &setup.config.member.as_ref()?.key;
        Some(encode(&(
            key.public(),
            key.sign_for(Purpose::Relay, message).ok()?,
        )))
    }

    fn verify(&self, signer: &NodeId, message: &[u8], signature: &[u8]) -> bool {
        borsh::from_slice::<(PublicKey, Signature)>(signature).is_ok_and(|(key, signature)| {
            key.fingerprint() == signer.key
                && key.signed(Scheme::Real, Purpose::Relay, message, &signature)
        })
    }
}

impl Host for RelayHost {
    type Node = NodeId;

    fn with_graph<T>(&self, look: impl FnOnce(&Evaluator<NodeId>) -> T) -> T {
        look(self.0.core.lock().graph())
    }

    fn send(&self, link: LinkId, frame: Vec<u8>) {
        if let Some(port) = self.0.ports.read().get(&link) {
            port.relay(frame);
        }
    }

    fn accept(&self, stream: DuplexStream) {
        self.0
            .spawn(accept::serve(self.0.clone(), stream, RELAYED_CLIENT, false));
    }
}

/// A member to be reached directly or through the relay.
pub(super) struct Target {
    pub(super) key: Fingerprint,
    pub(super) addresses: Vec<SocketAddr>,
}

impl Connector for Target {
    type Connection = Stream;

    async fn direct(&self) -> io::Result<Stream> {
        dial::dial_any(&self.addresses, self.key).await
    }

    async fn over(&self, stream: DuplexStream) -> io::Result<Stream> {
        dial::pinned(stream, self.key).await
    }
}
