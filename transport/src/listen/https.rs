//! The gate in front of hickory-server's DNS over HTTPS (RFC 8484).
//!
//! hickory-server limits neither connections nor silence. So it listens on a private loopback port,
//! and each connection that we admit is spliced to it.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;
use hickory_server::Server;
use parking_lot::Mutex;
use rustls::ServerConfig;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::time::timeout;

use super::Shared;
use super::connections::Ticket;
use super::hickory::Adapter;

const PATH: &str = "/dns-query";
/// The bytes that a client may send without completing a query, and those that each query earns
/// back for its headers, beside twice its length. hickory-server takes any number of streams, so
/// this is what holds back a client that only opens them.
const MAX_CREDIT: usize = 32 << 10;
const CREDIT_PER_QUERY: usize = 512;
/// Replies that a client has asked for and not taken. Past this it is cut off.
const MAX_OWED: usize = 4 << 20;
const CHUNK: usize = 4096;

/// A client's connection, as the gate and the [`Adapter`] both see it.
pub(super) struct Splice {
    pub(super) client: SocketAddr,
    credit: Semaphore,
    owed: AtomicUsize,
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
        let fits = self.owed.fetch_add(length, Relaxed) + length <= MAX_OWED;
        self.progress.notify_one();
        fits
    }
}

/// The splices by the address from which they reach hickory-server.
pub(super) type Splices = Mutex<HashMap<SocketAddr, Arc<Splice>>>;

/// A running hickory-server. Dropping this stops it.
pub(super) struct Gate {
    _server: Server<Adapter>,
    inner: SocketAddr,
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
    pub(super) fn start(tls: Arc<ServerConfig>, shared: Arc<Shared>) -> io::Result<Self> {
        let mut inner = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let socket = super::bind::tcp(&mut inner)?;
        super::tcp::listen(&socket)?;
        let (splices, idle) = (Arc::<Splices>::default(), shared.limits.idle);
        let mut server = Server::new(Adapter {
            shared,
            splices: splices.clone(),
        });
        let listener = TcpListener::from_std(socket.into())?;
        server.register_https_listener_with_tls_config(listener, idle, tls, None, PATH.into())?;
        Ok(Self {
            _server: server,
            inner,
            splices,
        })
    }

    /// Carries one connection, until either end closes it or it breaks a limit.
    pub(super) async fn serve(
        &self,
        mut outer: TcpStream,
        client: SocketAddr,
        shared: &Shared,
        ticket: &Ticket,
    ) -> io::Result<()> {
        // A client that says nothing costs one descriptor, not three.
        timeout(shared.limits.handshake_time, outer.peek(&mut [0])).await??;
        let mut inner = TcpStream::connect(self.inner).await?;
        inner.set_nodelay(true)?;
        // Otherwise each splice would hold a loopback port for a minute after it ends.
        SockRef::from(&inner).set_linger(Some(std::time::Duration::ZERO))?;
        let splice = Arc::new(Splice {
            client,
            credit: Semaphore::new(MAX_CREDIT),
            owed: AtomicUsize::new(0),
            progress: Notify::new(),
        });
        let registration = Registration(&self.splices, inner.local_addr()?);
        self.splices.lock().insert(registration.1, splice.clone());

        let (mut from_client, mut to_client) = outer.split();
        let (mut from_server, mut to_server) = inner.split();
        let inbound = async {
            let mut chunk = [0; CHUNK];
            while let count @ 1.. = from_client.read(&mut chunk).await? {
                let credit = splice.credit.acquire_many(count as u32).await;
                credit.map_err(io::Error::other)?.forget();
                to_server.write_all(&chunk[..count]).await?;
            }
            Ok(())
        };
        let outbound = async {
            let mut chunk = [0; CHUNK];
            while let count @ 1.. = from_server.read(&mut chunk).await? {
                to_client.write_all(&chunk[..count]).await?;
                let paid = |owed: usize| Some(owed.saturating_sub(count));
                let _ = splice.owed.fetch_update(Relaxed, Relaxed, paid);
            }
            Ok(())
        };
        let watch = async {
            // The handshakes cannot be seen from here, so they count as over at the first query.
            timeout(shared.limits.handshake_time, splice.progress.notified()).await?;
            ticket.end_handshake();
            while splice.owed.load(Relaxed) <= MAX_OWED {
                timeout(shared.limits.idle, splice.progress.notified()).await?;
                ticket.touch();
            }
            Ok(())
        };
        tokio::select! {
            ended = inbound => ended,
            ended = outbound => ended,
            ended = watch => ended,
        }
    }
}
