//! The member's one port: links, observers and the application's streams, told apart by ALPN.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};

use super::config::{Duplex, Stream};
use super::gate::{Counted, Handshakes, Slot};
use super::handshake::{self, Failure};
use super::shared::{Setup, Shared};
use super::{dial, tls};

/// The application's open streams, in all and from one network.
const MAX_STREAMS: usize = 8192;
const MAX_STREAMS_PER_NETWORK: usize = 256;

/// Observers from one network: a site's resolvers behind one NAT.
const MAX_OBSERVERS_PER_NETWORK: usize = 64;

/// Connections that the kernel holds until we accept them.
const BACKLOG: u32 = 1024;

/// The pause after a failed accept, which is most likely for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(super) fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()
    } else {
        TcpSocket::new_v6()
    }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub(super) async fn listen(shared: Arc<Shared>, listener: TcpListener) {
    let mut handshakes = Handshakes::default();
    loop {
        match listener.accept().await {
            Ok((stream, client)) => {
                dial::tune(&stream);
                let client = SocketAddr::new(client.ip().to_canonical(), client.port());
                if let Some(task) = shared.spawn(serve(shared.clone(), stream, client, true)) {
                    handshakes.add(client.ip(), task);
                }
            }
            Err(error) => {
                tracing::debug!("cannot accept a link: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// Takes one connection through its handshake. A relayed one may not become a link.
pub(super) async fn serve(
    shared: Arc<Shared>,
    stream: impl Duplex + 'static,
    client: SocketAddr,
    may_link: bool,
) {
    if let Err(failure) = handshake::in_time(shake_hands(&shared, stream, client, may_link)).await {
        tracing::debug!(%client, "connection refused: {}", failure.text);
    }
}

async fn shake_hands(
    shared: &Shared,
    stream: impl Duplex + 'static,
    client: SocketAddr,
    may_link: bool,
) -> Result<(), Failure> {
    let setup = shared.setup.load_full();
    let acceptor = setup
        .acceptor
        .as_ref()
        .ok_or_else(|| Failure::new("we are no member"))?;
    let stream = acceptor.accept(stream).await?;
    let session = stream.get_ref().1;
    let key = tls::peer_key(session);
    match session.alpn_protocol() {
        Some(tls::SERVICE) => {
            // Relayed streams have no address, and the relay has shared them out already.
            let per_network = if may_link {
                MAX_STREAMS_PER_NETWORK
            } else {
                MAX_STREAMS
            };
            let slot = shared.streams.take(client.ip(), MAX_STREAMS, per_network);
            let _slot = slot.ok_or_else(|| Failure::new("too many streams are open"))?;
            shared.service.accept(
                Box::new(Counted {
                    stream: Box::new(stream),
                    _slot,
                }),
                client,
            );
            Ok(())
        }
        Some(tls::LINK) if may_link => {
            let mut stream: Stream = Box::new(stream);
            let peer = handshake::greet(shared, &setup, &mut stream, key, client, false).await?;
            let verdict = match peer.id {
                Some(_) => handshake::judge(shared, &peer).await.map(|()| None),
                None => admit_observer(shared, &setup, client).map(Some),
            };
            handshake::agree(
                &mut stream,
                verdict.as_ref().map(drop).map_err(Failure::clone),
            )
            .await?;
            let slot = verdict?;
            shared
                .call(|engine| engine.join(peer, stream, slot))
                .await?
        }
        _ => Err(Failure::new("it asked for no protocol that we offer")),
    }
}

fn admit_observer(shared: &Shared, setup: &Setup, client: SocketAddr) -> Result<Slot, Failure> {
    let (config, address) = (&setup.config, client.ip());
    if config
        .allow_observer
        .as_ref()
        .is_some_and(|allows| !allows(address))
    {
        return Err(Failure::new(format!(
            "observers are not allowed from {address}"
        )));
    }
    let slot = shared
        .observers
        .take(address, config.max_observers, MAX_OBSERVERS_PER_NETWORK);
    slot.ok_or_else(|| Failure::new("there is no room for another observer"))
}
