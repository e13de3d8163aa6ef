//! One query to one server.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;
use transport::{
    Class, CookieEcho, Edns, EdnsOption, Flags, HttpsClient, MAX_MESSAGE, Message, Name, Opcode,
    StreamClient, Type, UdpClient, Writer, tcp_exchange,
};

use super::peers::{Peer, Peers};
use crate::flights::{Flights, Seat};
use crate::stats::Counter;

/// A server, and the way to it.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) address: SocketAddr,
    pub(crate) channel: Channel,
}

#[derive(Clone)]
pub(crate) enum Channel {
    /// UDP, and TCP where needed.
    Plain,
    Tls(Arc<StreamClient>),
    Https(Arc<HttpsClient>),
}

/// How much of EDNS a server copes with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Extensions {
    None,
    /// EDNS, but no options.
    Bare,
    Cookie,
}

/// How a query is put. Fallbacks change it from one try to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Style {
    pub(super) recursion_desired: bool,
    pub(super) checking_disabled: bool,
    pub(super) extensions: Extensions,
    pub(super) tcp: bool,
}

/// A query to one address. Equal ones that are open at once are sent once, since each further
/// copy would give a forger another chance.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Probe {
    pub(super) address: SocketAddr,
    pub(super) name: Name,
    pub(super) qtype: Type,
    pub(super) style: Style,
    /// Copies sent before, so that a retry does not wait for the lost one.
    pub(super) sent: u8,
}

#[derive(Clone)]
pub(super) enum Response {
    Reply(Message),
    /// The reply was truncated, unreadable, or lacked the cookie that proves it genuine.
    NeedsTcp,
    Failed(io::ErrorKind),
}

/// The resolver's side of all its exchanges.
pub(crate) struct Upstream {
    udp: UdpClient,
    open: Flights<Probe, Response>,
    pub(super) peers: Peers,
    pub(crate) sent: Counter,
    pub(crate) timeouts: Counter,
}

impl Endpoint {
    pub(crate) fn plain(address: SocketAddr) -> Self {
        Self {
            address,
            channel: Channel::Plain,
        }
    }
}

impl Upstream {
    pub(crate) fn new() -> Self {
        Self {
            udp: UdpClient::new(),
            open: Flights::new(),
            peers: Peers::new(),
            sent: Counter::default(),
            timeouts: Counter::default(),
        }
    }

    /// Waits for as long as it takes; the caller decides when to try elsewhere.
    pub(super) async fn exchange(
        &self,
        probe: &Probe,
        channel: &Channel,
        peer: &Mutex<Peer>,
    ) -> Response {
        // The same address may be both a plain server and an encrypted forwarder.
        if !matches!(channel, Channel::Plain) {
            return Box::pin(self.send(probe, channel, peer)).await;
        }
        loop {
            match self.open.join(probe) {
                Seat::Lead(lead) => {
                    let response = self.send(probe, channel, peer).await;
                    lead.finish(&response);
                    return response;
                }
                Seat::Wait(result) => {
                    if let Ok(response) = result.await {
                        return response;
                    }
                }
                Seat::Full => return Response::Failed(io::ErrorKind::ResourceBusy),
            }
        }
    }

    async fn send(&self, probe: &Probe, channel: &Channel, peer: &Mutex<Peer>) -> Response {
        self.sent.add();
        let plain = matches!(channel, Channel::Plain);
        let datagram = plain && !probe.style.tcp;
        let with_cookie = plain && probe.style.extensions == Extensions::Cookie;
        let cookie = with_cookie.then(|| peer.lock().cookie);
        let cookie = cookie.as_ref().map(|cookie| cookie.option());
        let query = encode(&probe.name, probe.qtype, probe.style, cookie);
        let start = Instant::now();
        let received = match channel {
            Channel::Plain if datagram => self.udp.exchange(probe.address, &query).await,
            Channel::Plain => Box::pin(tcp_exchange(probe.address, &query)).await,
            Channel::Tls(client) => Box::pin(client.exchange(&query)).await,
            Channel::Https(client) => Box::pin(client.exchange(&query)).await,
        };
        let mut peer = peer.lock();
        let reply = match received.map(|bytes| Message::decode(&bytes)) {
            Ok(Ok(reply)) if reply.opcode == Opcode::QUERY => reply,
            Ok(_) if datagram => return Response::NeedsTcp,
            Ok(_) => return Response::Failed(io::ErrorKind::InvalidData),
            Err(error) => {
                tracing::debug!(server = %probe.address, %error, "query failed");
                if !probe.style.tcp {
                    peer.refused();
                }
                return Response::Failed(error.kind());
            }
        };
        if !probe.style.tcp {
            peer.answered(start.elapsed());
        }
        let echo = with_cookie.then(|| {
            let edns = reply.edns.as_ref();
            peer.cookie
                .learn(edns.and_then(|edns| edns.option(EdnsOption::COOKIE)))
        });
        let doubtful = matches!(echo, Some(CookieEcho::Missing | CookieEcho::Forged));
        if datagram && (doubtful || reply.flags.contains(Flags::TC)) {
            return Response::NeedsTcp;
        }
        let lacks_question = reply.question.is_none() && reply.rcode.speaks_of_name();
        if reply.flags.contains(Flags::TC) || lacks_question {
            return Response::Failed(io::ErrorKind::InvalidData);
        }
        Response::Reply(reply)
    }
}

/// A query with ID 0; the client that sends it picks the real one. DO is always set, so that
/// clients that validate for themselves can be served from the same cache.
fn encode(name: &Name, qtype: Type, style: Style, cookie: Option<&[u8]>) -> Vec<u8> {
    let mut flags = Flags::NONE;
    if style.recursion_desired {
        flags |= Flags::RD;
    }
    if style.checking_disabled {
        flags |= Flags::CD;
    }
    let mut query = Vec::with_capacity(128);
    let mut writer = Writer::new(&mut query, 0, Opcode::QUERY, flags, MAX_MESSAGE);
    writer.question(name.as_wire(), qtype, Class::IN);
    if style.extensions != Extensions::None {
        writer.set_edns(&Edns::new(true));
    }
    if let Some(cookie) = cookie {
        writer.option(EdnsOption::COOKIE, cookie);
    }
    writer.finish();
    query
}
