//! What a listener asks of a server.

use std::fmt;
use std::net::SocketAddr;
use std::pin::Pin;

use crate::{Cookie, MAX_MESSAGE, Query, UDP_PAYLOAD};

/// How a request arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Protocol {
    Udp,
    Tcp,
    Tls,
    Https,
    Quic,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
            Self::Https => "HTTPS",
            Self::Quic => "QUIC",
        })
    }
}

/// A well-formed request and where it came from.
#[derive(Clone)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The request.
    pub query: Query<'a>,
    /// The sender. An IPv4 address is never in IPv6-mapped form.
    pub client: SocketAddr,
    /// How it arrived.
    pub protocol: Protocol,
}

impl<'a> Request<'a> {
    /// Wraps a query.
    #[inline]
    pub fn new(query: Query<'a>, client: SocketAddr, protocol: Protocol) -> Self {
        Self {
            query,
            client,
            protocol,
        }
    }

    /// The size of the largest reply that the client can be sent.
    #[inline]
    pub fn reply_limit(&self) -> usize {
        match (self.protocol, self.query.edns) {
            (Protocol::Udp, Some(edns)) => edns.udp_payload.clamp(512, UDP_PAYLOAD).into(),
            (Protocol::Udp, None) => 512,
            _ => MAX_MESSAGE,
        }
    }
}

/// What the listener is to do with a request.
#[non_exhaustive]
pub enum Action {
    /// Send the reply that the handler wrote.
    Send,
    /// Send nothing.
    Drop,
    /// Run this on the runtime, and send the reply that it gives, if any.
    Later(Pin<Box<dyn Future<Output = Option<Vec<u8>>> + Send>>),
    /// Send these messages in order, making each when the client is ready for it. Not for UDP.
    Stream(Box<dyn Iterator<Item = Vec<u8>> + Send>),
}

/// A server. Listeners call it from many threads, inside the runtime's context.
pub trait Handler: Send + Sync + 'static {
    /// Answers without blocking. `reply` is a reused buffer, whose contents are to be replaced.
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action;

    /// Judges a request's cookie, for a reply that is made without [`Handler::handle`]. A request
    /// that has no question is shown with one for the root. By default there are no cookies.
    fn cookie(&self, _request: &Request<'_>) -> Cookie {
        Cookie::Absent
    }
}
