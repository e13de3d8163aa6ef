//! DNS over QUIC (RFC 9250): a stream for each query.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::pin::pin;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use quinn::crypto::rustls::QuicServerConfig;
use quinn::{Endpoint, Incoming, RecvStream, SendStream, ServerConfig, VarInt};
use tokio::io::AsyncReadExt;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, timeout};

use super::connections::{Charge, Ticket};
use super::dispatch::{Dispatcher, Outcome};
use super::{Limits, Shared};
use crate::framing::push_frame;
use crate::tls::Certificate;
use crate::wire::salvage::salvage;
use crate::{EdnsOption, HEADER, Protocol, Query, TlsError, WireError};

// RFC 9250, 4.3.
const NO_ERROR: VarInt = VarInt::from_u32(0);
const INTERNAL_ERROR: VarInt = VarInt::from_u32(1);
const PROTOCOL_ERROR: VarInt = VarInt::from_u32(2);
const EXCESSIVE_LOAD: VarInt = VarInt::from_u32(4);

/// The queries that one connection may have open.
const MAX_STREAMS: u32 = 100;
/// Many unfinished queries are held at once, so each must be small.
const MAX_QUERY: usize = 4096;
/// What an unfinished query may tie up: quinn keeps 32 KiB of packets for a stream with gaps.
const UNFINISHED_QUERY: usize = (32 << 10) + 2 * MAX_QUERY;
/// The bytes in flight that one connection may tie up, in each direction.
const WINDOW: u32 = 256 << 10;

pub(super) fn config(
    certificate: &Arc<Certificate>,
    limits: &Limits,
) -> Result<ServerConfig, TlsError> {
    let tls = QuicServerConfig::try_from(certificate.server_config(b"doq")?);
    let mut transport = quinn::TransportConfig::default();
    transport
        .max_concurrent_bidi_streams(MAX_STREAMS.into())
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .receive_window(WINDOW.into())
        .send_window(WINDOW.into())
        .max_idle_timeout(Some(limits.idle.try_into().map_err(TlsError::setup)?));
    let mut config = ServerConfig::with_crypto(Arc::new(tls.map_err(TlsError::setup)?));
    config
        .transport_config(Arc::new(transport))
        .max_incoming(limits.handshakes)
        .incoming_buffer_size_total(16 * u64::from(WINDOW))
        // Access is granted by address, so a connection must keep the one that it proved.
        .migration(false);
    Ok(config)
}

/// A QUIC endpoint. Dropping this closes its connections, and the port once they have been told.
pub(super) struct Acceptor(Endpoint);

impl Acceptor {
    pub(super) fn start(
        socket: UdpSocket,
        config: ServerConfig,
        shared: Arc<Shared>,
    ) -> io::Result<Self> {
        let runtime = Arc::new(quinn::TokioRuntime);
        let endpoint = Endpoint::new(Default::default(), Some(config), socket, runtime)?;
        tokio::spawn(accept(endpoint.clone(), shared));
        Ok(Self(endpoint))
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.0.close(NO_ERROR, b"");
    }
}

async fn accept(endpoint: Endpoint, shared: Arc<Shared>) {
    while let Some(incoming) = endpoint.accept().await {
        let client = incoming.remote_address().ip();
        // A forged address must evict no one, so under pressure it is first asked for proof.
        if !incoming.remote_address_validated() && !shared.connections.has_room_to_spare(client) {
            let _ = incoming.retry();
            continue;
        }
        let (ticket, shared) = (shared.connections.admit(client, true), shared.clone());
        tokio::spawn(async move { ticket.hold(serve(incoming, &shared, &ticket)).await });
        yield_now().await;
    }
}

async fn serve(incoming: Incoming, shared: &Shared, ticket: &Ticket) {
    let handshake = timeout(shared.limits.handshake_time, incoming.into_future());
    let Ok(Ok(connection)) = handshake.await else {
        return;
    };
    ticket.end_handshake();
    let client = connection.remote_address();
    // QUIC's own idle timer is kept alive by mere pings.
    let mut idle = pin!(sleep(shared.limits.idle));
    let progress = parking_lot::Mutex::new(Instant::now());
    let touch = || {
        *progress.lock() = Instant::now();
        ticket.touch();
    };
    let mut requests = FuturesUnordered::new();
    let code = loop {
        tokio::select! {
            opened = connection.accept_bi(), if requests.len() < MAX_STREAMS as usize => {
                let Ok(streams) = opened else { return };
                let charge = ticket.charge();
                requests.push(exchange(streams, client, &shared.dispatcher, charge, &touch));
            }
            Some(outcome) = requests.next() => if let Err(code) = outcome {
                break code;
            },
            () = &mut idle => {
                let deadline = *progress.lock() + shared.limits.idle;
                if deadline <= Instant::now() {
                    break NO_ERROR;
                }
                idle.as_mut().reset(deadline);
            }
        }
    };
    connection.close(code, b"");
}

/// Serves one stream. An error is the code with which the whole connection is to be closed.
async fn exchange(
    (mut send, mut receive): (SendStream, RecvStream),
    client: SocketAddr,
    dispatcher: &Dispatcher,
    mut charge: Charge,
    touch: &impl Fn(),
) -> Result<(), VarInt> {
    charge.set(UNFINISHED_QUERY);
    // quinn's own `read_to_end` keeps the whole packet of each piece, however small the piece is.
    let mut frame = Vec::new();
    let mut limited = (&mut receive).take(2 + MAX_QUERY as u64 + 1);
    match limited.read_to_end(&mut frame).await {
        Ok(length) if length > 2 + MAX_QUERY => return Err(EXCESSIVE_LOAD),
        Ok(_) => charge.set(frame.capacity()),
        Err(_) => {
            let _ = send.reset(NO_ERROR);
            return Ok(());
        }
    }
    let query = unframe(&frame).ok_or(PROTOCOL_ERROR)?;
    dispatcher.counters.received(Protocol::Quic).add(1);
    touch();
    let mut reply = Vec::new();
    let replies: Box<dyn Iterator<Item = Vec<u8>> + Send> =
        match dispatcher.dispatch(query, client, Protocol::Quic, &mut reply) {
            Outcome::Send => Box::new([reply].into_iter()),
            Outcome::Stream(messages) => messages,
            Outcome::Later(deferred) => {
                let reply = tokio::spawn(deferred.run()).await;
                Box::new(reply.ok().flatten().into_iter())
            }
            Outcome::Drop => Box::new(std::iter::empty()),
        };
    let (held, mut answered) = (charge.bytes(), false);
    for reply in replies {
        let mut frame = Vec::with_capacity(2 + reply.len());
        push_frame(&mut frame, &reply);
        drop(reply);
        charge.set(held + frame.len());
        // Other streams may keep the connection alive, and a transfer holds one of few places.
        let written = timeout(dispatcher.idle, send.write_all(&frame)).await;
        if written.map_err(|_| EXCESSIVE_LOAD)?.is_err() {
            return Ok(());
        }
        answered = true;
        touch();
    }
    // Dropping the stream finishes it.
    if !answered {
        let _ = send.reset(INTERNAL_ERROR);
    }
    Ok(())
}

/// The query in a stream's bytes, unless they break a rule of RFC 9250, 4.3.3.
fn unframe(frame: &[u8]) -> Option<&[u8]> {
    let (length, query) = frame.split_first_chunk()?;
    let wants_keepalive = match Query::parse(query) {
        Ok(query) => query.option(EdnsOption::TCP_KEEPALIVE).is_some(),
        Err(error) if error == WireError::NotAQuery || query.len() < HEADER => return None,
        Err(_) => salvage(query)
            .and_then(|readable| readable.edns)
            .is_some_and(|edns| edns.option(EdnsOption::TCP_KEEPALIVE).is_some()),
    };
    let is_whole = usize::from(u16::from_be_bytes(*length)) == query.len();
    (is_whole && query.starts_with(&[0, 0]) && !wants_keepalive).then_some(query)
}
