//! One question and its answer over UDP, from a port that no one can guess.

use std::cell::RefCell;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::OnceLock;

use parking_lot::Mutex;
use smallvec::SmallVec;
use socket2::{Domain, Socket};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::matching::{answers, caller_id, with_id};
use crate::{MAX_MESSAGE, sys};

/// Idle sockets kept for each address family. They hold no port, only a file descriptor.
const MAX_SPARE: usize = 128;

thread_local! {
    static DATAGRAM: RefCell<Vec<u8>> = RefCell::new(vec![0; MAX_MESSAGE]);
}

/// Asks over UDP, with a random port and ID for every query.
///
/// Opening and closing a socket costs more than using it, so sockets are kept. Linux takes the port
/// away from a socket that is disconnected, and draws a new one at the next `connect`. Where the
/// system does not, each query has a new socket. A client belongs to one tokio runtime.
#[derive(Default)]
pub struct UdpClient {
    source: Option<IpAddr>,
    /// For IPv4, and for IPv6.
    spare: [Mutex<Vec<AsyncFd<UdpSocket>>>; 2],
    forgets_port: OnceLock<bool>,
}

impl UdpClient {
    /// A client that leaves the source address to the system.
    pub fn new() -> Self {
        Self::default()
    }

    /// A client that sends from `source`.
    pub fn from_address(source: IpAddr) -> Self {
        Self {
            source: Some(source),
            ..Self::default()
        }
    }

    /// Sends `query` once, and waits for a reply from `server` with its ID and question.
    pub async fn exchange(&self, server: SocketAddr, query: &[u8]) -> io::Result<Vec<u8>> {
        self.exchange_if(server, query, |_| true).await
    }

    /// As [`UdpClient::exchange`], but goes on waiting while `accept` turns replies down.
    pub async fn exchange_if(
        &self,
        server: SocketAddr,
        query: &[u8],
        mut accept: impl FnMut(&[u8]) -> bool,
    ) -> io::Result<Vec<u8>> {
        let (caller, id) = (caller_id(query)?, rand::random());
        let spare = self.spare[usize::from(server.is_ipv6())].lock().pop();
        let socket = spare.map_or_else(|| self.open(server), Ok)?;
        send(socket.get_ref(), server, query, id)?;
        loop {
            let mut ready = socket.ready(Interest::READABLE | Interest::ERROR).await?;
            let received = DATAGRAM.with_borrow_mut(|buffer| {
                let (length, sender) = socket.get_ref().recv_from(buffer)?;
                // The system checks the sender too, but `connect` binds the port before it does so.
                let from_server = (sender.ip(), sender.port()) == (server.ip(), server.port());
                let reply = &buffer[..length];
                io::Result::Ok(
                    (from_server && answers(query, id, reply)).then(|| with_id(reply, caller)),
                )
            });
            match received {
                Ok(Some(reply)) if accept(&reply) => {
                    ready.clear_ready();
                    self.keep(socket, server);
                    return Ok(reply);
                }
                // A stream of forgeries must not keep the caller's timer from being polled.
                Ok(_) => tokio::task::yield_now().await,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => ready.clear_ready(),
                Err(error) => return Err(error),
            }
        }
    }

    fn open(&self, server: SocketAddr) -> io::Result<AsyncFd<UdpSocket>> {
        let socket = Socket::new(Domain::for_address(server), socket2::Type::DGRAM, None)?;
        socket.set_nonblocking(true)?;
        if let Some(source) = self.source {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        sys::watch_readable(socket.into())
    }

    fn keep(&self, socket: AsyncFd<UdpSocket>, server: SocketAddr) {
        if self.source.is_some() || sys::disconnect(socket.get_ref()).is_err() {
            return;
        }
        // A server could fill the queue behind its reply, and so crowd out the next one's.
        let leftover = socket.get_ref().recv(&mut [0]);
        if !matches!(leftover, Err(error) if error.kind() == io::ErrorKind::WouldBlock) {
            return;
        }
        let has_no_port = || matches!(socket.get_ref().local_addr(), Ok(at) if at.port() == 0);
        if *self.forgets_port.get_or_init(has_no_port) {
            let mut spare = self.spare[usize::from(server.is_ipv6())].lock();
            if spare.len() < MAX_SPARE {
                spare.push(socket);
            }
        }
    }
}

fn send(socket: &UdpSocket, server: SocketAddr, query: &[u8], id: [u8; 2]) -> io::Result<()> {
    let mut datagram = SmallVec::<[u8; 512]>::from_slice(query);
    datagram[..2].copy_from_slice(&id);
    socket.connect(server)?;
    socket.send(&datagram).map(drop)
}
