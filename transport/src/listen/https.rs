//! The gate in front of hickory-server's DNS over HTTPS (RFC 8484).
//!
//! hickory-server limits neither connections, streams nor silence. So it listens on a private port,
//! and the gate ends each client's TLS and passes on the HTTP/2 frames that keep to our limits.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use foldhash::HashMap;
use hickory_server::Server;
use parking_lot::Mutex;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;

use super::Shared;
use super::connections::{Charge, Ticket};
use super::hickory::Adapter;
use super::http2::{MAX_STREAMS, Meter};
use super::private::PrivatePort;
use super::stream::CLOSE_TIME;

const PATH: &str = "/dns-query";
/// The bytes that a client may send without completing a query, and those that each query earns
/// back for its headers, beside twice its length. This holds back pings, resets and bad requests.
const MAX_CREDIT: usize = 32 << 10;
const CREDIT_PER_QUERY: usize = 512;
/// Replies that a client has asked for and not taken. Past this it is cut off.
const MAX_OWED: usize = 4 << 20;
const CHUNK: usize = 4096;

/// A client's connection, as the gate and the [`Adapter`] both see it.
pub(super) struct Splice {
    pub(super) client: SocketAddr,
    /// A look-up outlives a stream that is reset, so these are counted by themselves.
    pub(super) look_ups: Semaphore,
    credit: Semaphore,
    owed: Mutex<Charge>,
    progress: Notify,
}

impl Splice {
    pub(super) fn note_query(&self, length: usize) {
        let room = MAX_CREDIT.saturating_sub(self.credit.available_permits());
        let earned = CREDIT_PER_QUERY + 2 * length;
        self.credit.add_permits(earned.min(room));
        self.progress.notify_one();
    }

    /// Says whether the reply may be queued.
    pub(super) fn note_reply(&self, length: usize) -> bool {
        let fits = self.update_owed(|owed| owed + length) <= MAX_OWED;
        self.progress.notify_one();
        fits
    }

    fn update_owed(&self, change: impl FnOnce(usize) -> usize) -> usize {
        let mut owed = self.owed.lock();
        let bytes = change(owed.bytes());
        owed.set(bytes);
        bytes
    }

    /// Reads no more than the client has credit for. Cancelling loses nothing.
    async fn read(
        &self,
        client: &mut (impl AsyncRead + Unpin),
        buffer: &mut Vec<u8>,
    ) -> io::Result<usize> {
        drop(self.credit.acquire().await);
        let allowed = self.credit.available_permits().min(CHUNK);
        let count = read_up_to(allowed, client, buffer).await?;
        self.credit.forget_permits(count);
        Ok(count)
    }

    /// Passes whole frames both ways, until either end closes or the client breaks a limit.
    async fn relay(
        &self,
        client: &mut (impl AsyncRead + AsyncWrite + Unpin),
        server: &mut (impl AsyncRead + AsyncWrite + Unpin),
        mut requests: Charge,
    ) -> io::Result<()> {
        let (mut meter, mut inbound, mut outbound) = (Meter::default(), Vec::new(), Vec::new());
        loop {
            // Replies go first, so a client that does not read is not read either.
            tokio::select! {
                biased;
                count = read_up_to(CHUNK, server, &mut outbound) => {
                    if count? == 0 {
                        return Ok(());
                    }
                    let frames = meter.outbound(&mut outbound);
                    pass_on(frames.length, &mut outbound, client).await?;
                    self.update_owed(|owed| owed.saturating_sub(frames.data));
                }
                count = self.read(client, &mut inbound) => {
                    if count? == 0 {
                        return Ok(());
                    }
                    match meter.inbound(&inbound) {
                        Ok(length) => pass_on(length, &mut inbound, server).await?,
                        Err(reason) => return client.write_all(&meter.go_away(reason)).await,
                    }
                }
            }
            requests.set(meter.memory());
            // Replies to streams that were reset are never sent.
            if !meter.has_open_streams() {
                self.update_owed(|_| 0);
            }
        }
    }
}

async fn read_up_to(
    limit: usize,
    from: &mut (impl AsyncRead + Unpin),
    buffer: &mut Vec<u8>,
) -> io::Result<usize> {
    buffer.reserve(limit);
    from.take(limit as u64).read_buf(buffer).await
}

async fn pass_on(
    length: usize,
    buffer: &mut Vec<u8>,
    to: &mut (impl AsyncWrite + Unpin),
) -> io::Result<()> {
    to.write_all(&buffer[..length]).await?;
    buffer.drain(..length);
    to.flush().await
}

/// The splices by the address from which they reach hickory-server.
pub(super) type Splices = Mutex<HashMap<SocketAddr, Arc<Splice>>>;

/// A running hickory-server. Dropping this stops it.
pub(super) struct Gate {
    _server: Server<Adapter>,
    pub(super) port: PrivatePort,
    splices: Arc<Splices>,
}

/// Takes a splice out of the table however its task ends.
struct Registration<'a>(&'a Splices, SocketAddr);

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        self.0.lock().remove(&self.1);
    }
}

impl Gate {
    pub(super) fn start(tls: &ServerConfig, shared: Arc<Shared>) -> io::Result<Self> {
        let (port, listener, tls) = PrivatePort::open(tls)?;
        let (splices, idle) = (Arc::<Splices>::default(), shared.limits.idle);
        let mut server = Server::new(Adapter {
            shared,
            splices: splices.clone(),
        });
        let tls = Arc::new(tls);
        server.register_https_listener_with_tls_config(listener, idle, tls, None, PATH.into())?;
        Ok(Self {
            _server: server,
            port,
            splices,
        })
    }

    /// Carries one connection, whose TLS handshake is over.
    pub(super) async fn serve(
        &self,
        mut outer: impl AsyncRead + AsyncWrite + Unpin,
        client: SocketAddr,
        shared: &Shared,
        ticket: &Ticket,
    ) -> io::Result<()> {
        let mut inner = timeout(shared.limits.handshake_time, self.port.connect()).await??;
        let splice = Arc::new(Splice {
            client,
            look_ups: Semaphore::new(MAX_STREAMS),
            credit: Semaphore::new(MAX_CREDIT),
            owed: Mutex::new(ticket.charge()),
            progress: Notify::new(),
        });
        let registration = Registration(&self.splices, inner.get_ref().0.local_addr()?);
        self.splices.lock().insert(registration.1, splice.clone());

        let watch = async {
            while splice.owed.lock().bytes() <= MAX_OWED
                && let Ok(()) = timeout(shared.limits.idle, splice.progress.notified()).await
            {
                ticket.touch();
            }
        };
        tokio::select! {
            _ = splice.relay(&mut outer, &mut inner, ticket.charge()) => {}
            () = watch => {}
        }
        drop((registration, inner));
        timeout(CLOSE_TIME, outer.shutdown()).await?
    }
}
