//! Sockets that take requests and drive a [`Handler`].

mod bind;
mod connections;
mod dispatch;
mod endpoints;
mod hickory;
mod http2;
mod https;
mod private;
mod quic;
mod stats;
mod stream;
mod tcp;
#[cfg(test)]
mod tests;
mod udp;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub use endpoints::{Endpoints, ListenError};
pub use stats::ListenerStats;
pub use stream::serve_stream;

use crate::tls::Certificate;
use crate::{Handler, Protocol, raise_file_limit};
use connections::Connections;
use dispatch::Dispatcher;
use tcp::Service;

/// What clients may take up. Tests use smaller values.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// Open connections of all kinds.
    pub(crate) connections: usize,
    /// Those from one IPv4 address or IPv6 /64, which may be a whole office.
    pub(crate) per_address: usize,
    /// Those still in their TLS or QUIC handshake, which hold more memory.
    pub(crate) handshakes: usize,
    /// UDP queries whose answers are being looked up, and as many again on connections.
    pub(crate) deferred: usize,
    /// The bytes of unfinished requests and unread replies on all connections together.
    pub(crate) memory: usize,
    /// The time for a handshake, enough for a few lost packets.
    pub(crate) handshake_time: Duration,
    /// The time that a connection may go without a whole query, or without reading its replies.
    pub(crate) idle: Duration,
}

impl Limits {
    pub(crate) const DEFAULT: Self = Self {
        connections: 4096,
        per_address: 256,
        handshakes: 512,
        deferred: 8192,
        memory: 256 << 20,
        handshake_time: Duration::from_secs(10),
        idle: Duration::from_secs(30),
    };
}

/// What all the sockets of one [`Listeners`] share.
struct Shared {
    dispatcher: Dispatcher,
    connections: Arc<Connections>,
    limits: Limits,
}

/// Open sockets that serve one handler. Dropping this closes them and their connections.
pub struct Listeners {
    endpoints: Endpoints,
    certificate: Option<Arc<Certificate>>,
    shared: Arc<Shared>,
    udp: Vec<udp::Worker>,
    tcp: Vec<tcp::Acceptor>,
    quic: Vec<quic::Acceptor>,
}

impl Listeners {
    /// Opens every endpoint, with `threads` threads for each UDP address. Call it inside a tokio
    /// runtime, which then runs the connections and the deferred answers.
    pub fn bind(
        endpoints: &Endpoints,
        threads: usize,
        handler: Arc<dyn Handler>,
    ) -> Result<Self, ListenError> {
        // Clients get a quarter of the descriptors, so that look-ups and files never go short.
        let share = usize::try_from(raise_file_limit() / 4).unwrap_or(usize::MAX);
        let limits = Limits {
            connections: Limits::DEFAULT.connections.min(share),
            ..Limits::DEFAULT
        };
        Self::with_limits(endpoints, threads, handler, limits)
    }

    pub(crate) fn with_limits(
        endpoints: &Endpoints,
        threads: usize,
        handler: Arc<dyn Handler>,
        limits: Limits,
    ) -> Result<Self, ListenError> {
        let mut listeners = Self {
            endpoints: endpoints.clone(),
            certificate: endpoints.certificate()?.map(Arc::new),
            shared: Arc::new(Shared {
                dispatcher: Dispatcher::new(handler, &limits),
                connections: Arc::new(Connections::new(limits)),
                limits,
            }),
            udp: Vec::new(),
            tcp: Vec::new(),
            quic: Vec::new(),
        };
        // A server counts as ready once it accepts a TCP connection, so plain TCP comes last.
        listeners.open_encrypted()?;
        listeners.open_plain(threads.max(1))?;
        Ok(listeners)
    }

    fn open_plain(&mut self, threads: usize) -> Result<(), ListenError> {
        let mut streams = Vec::new();
        for address in &mut self.endpoints.listen {
            let (datagrams, stream) = bind::udp_and_tcp(address, threads)?;
            for socket in datagrams {
                let worker = udp::Worker::start(socket, self.shared.clone());
                self.udp
                    .push(worker.map_err(failed(*address, Protocol::Udp))?);
            }
            streams.push((*address, stream));
        }
        for (address, socket) in streams {
            let acceptor = tcp::Acceptor::start(socket, Service::Plain, self.shared.clone());
            self.tcp
                .push(acceptor.map_err(failed(address, Protocol::Tcp))?);
        }
        Ok(())
    }

    fn open_encrypted(&mut self) -> Result<(), ListenError> {
        let Some(certificate) = &self.certificate else {
            return Ok(());
        };
        for address in &mut self.endpoints.listen_quic {
            let config = quic::config(certificate, &self.shared.limits)?;
            let acceptor = bind::quic(address)
                .and_then(|socket| quic::Acceptor::start(socket, config, self.shared.clone()));
            self.quic
                .push(acceptor.map_err(failed(*address, Protocol::Quic))?);
        }
        let tls = |alpn| certificate.server_config(alpn).map(Arc::new);
        let open = |address: &mut SocketAddr, service| {
            tcp::Acceptor::start(bind::tcp(address)?, service, self.shared.clone())
        };
        for address in &mut self.endpoints.listen_tls {
            let acceptor = open(address, Service::Tls(tls(b"dot")?.into()));
            self.tcp
                .push(acceptor.map_err(failed(*address, Protocol::Tls))?);
        }
        for address in &mut self.endpoints.listen_https {
            let tls = tls(b"h2")?;
            let acceptor = https::Gate::start(&tls, self.shared.clone())
                .and_then(|gate| open(address, Service::Https(tls.into(), Arc::new(gate))));
            self.tcp
                .push(acceptor.map_err(failed(*address, Protocol::Https))?);
        }
        Ok(())
    }

    /// What is being served, with the ports that were picked in place of 0.
    pub fn endpoints(&self) -> &Endpoints {
        &self.endpoints
    }

    /// Shows new connections the certificate that `endpoints` names. On failure the old one stays.
    pub fn reload_certificate(&self, endpoints: &Endpoints) -> Result<(), ListenError> {
        if let (Some(current), Some(new)) = (&self.certificate, endpoints.certificate()?) {
            current.replace(new);
        }
        Ok(())
    }

    /// The counts since the sockets were opened.
    pub fn stats(&self) -> ListenerStats {
        self.shared
            .dispatcher
            .counters
            .read(&self.shared.connections)
    }
}

impl Drop for Listeners {
    fn drop(&mut self) {
        self.shared.connections.close();
    }
}

fn failed(address: SocketAddr, protocol: Protocol) -> impl FnOnce(io::Error) -> ListenError {
    move |source| ListenError::Bind {
        address,
        protocol,
        source,
    }
}
