//! Accepts the connections of TCP, TLS and HTTPS.

use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, yield_now};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::connections::Ticket;
use super::https::Gate;
use super::{Shared, stream};
use crate::Protocol;

/// Connections that the system holds until we accept them. It may grant fewer.
const BACKLOG: i32 = 4096;
/// Keeps a client that does not read from tying up megabytes of the kernel's memory.
#[cfg(target_os = "linux")]
const MAX_UNSENT: u32 = 128 << 10;
/// The pause after `accept` fails, in which an evicted connection gives its descriptor back.
const ACCEPT_PAUSE: Duration = Duration::from_millis(2);
/// Failures are logged this seldom, since they come in thousands.
const FAILURES_PER_WARNING: u64 = 10_000;

#[derive(Clone)]
pub(super) enum Service {
    Plain,
    Tls(TlsAcceptor),
    Https(TlsAcceptor, Arc<Gate>),
}

/// A listening socket's task. Dropping this stops it.
pub(super) struct Acceptor {
    socket: Socket,
    task: AbortHandle,
}

impl Acceptor {
    pub(super) fn start(socket: Socket, service: Service, shared: Arc<Shared>) -> io::Result<Self> {
        listen(&socket)?;
        let listener = TcpListener::from_std(socket.try_clone()?.into())?;
        let task = tokio::spawn(accept(listener, service, shared)).abort_handle();
        Ok(Self { socket, task })
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.task.abort();
        // The task ends a little later. This frees the port now.
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

/// Starts listening, with the options that connections are to inherit.
pub(super) fn listen(socket: &Socket) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_notsent_lowat(MAX_UNSENT);
    socket.set_nonblocking(true)?;
    socket.listen(BACKLOG)
}

async fn accept(listener: TcpListener, service: Service, shared: Arc<Shared>) {
    let mut failures = 0u64;
    loop {
        match listener.accept().await {
            Ok((stream, client)) => {
                let in_handshake = !matches!(service, Service::Plain);
                let ticket = shared.connections.admit(client.ip(), in_handshake);
                let (service, shared) = (service.clone(), shared.clone());
                tokio::spawn(async move {
                    let work = serve(stream, client, service, &shared, &ticket);
                    ticket.hold(work).await;
                });
                // A burst of newcomers must not evict connections that have not had a turn.
                yield_now().await;
            }
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            // The socket was shut down.
            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
            Err(error) => {
                if failures.is_multiple_of(FAILURES_PER_WARNING) {
                    tracing::warn!("cannot accept a connection, so closing an idle one: {error}");
                }
                failures += 1;
                shared.connections.shed_one();
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// The TLS branches are boxed, so that a plain connection does not carry their state.
async fn serve(
    tcp: TcpStream,
    client: SocketAddr,
    service: Service,
    shared: &Shared,
    ticket: &Ticket,
) -> Option<()> {
    let (dispatcher, listed) = (&shared.dispatcher, Some(ticket));
    match service {
        Service::Plain => stream::serve(tcp, client, Protocol::Tcp, dispatcher, listed).await,
        Service::Tls(tls) => {
            let tls = Box::pin(handshake(tls, tcp, shared, ticket)).await?;
            stream::serve(tls, client, Protocol::Tls, dispatcher, listed).await;
        }
        Service::Https(tls, gate) => {
            let tls = Box::pin(handshake(tls, tcp, shared, ticket)).await?;
            Box::pin(gate.serve(tls, client, shared, ticket))
                .await
                .ok()?;
        }
    }
    Some(())
}

async fn handshake(
    tls: TlsAcceptor,
    tcp: TcpStream,
    shared: &Shared,
    ticket: &Ticket,
) -> Option<Box<TlsStream<TcpStream>>> {
    let accepted = timeout(shared.limits.handshake_time, tls.accept(tcp)).await;
    ticket.end_handshake();
    accepted.ok()?.ok().map(Box::new)
}
