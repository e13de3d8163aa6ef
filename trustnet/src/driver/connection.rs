//! A link that is up: one task reads its frames, and writes them in order of priority.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::{sleep, timeout};

use super::config::Stream;
use super::gate::Slot;
use super::handshake::Peer;
use super::shared::Shared;
use crate::digest::invalid;
use crate::gossip::LinkId;
use crate::identity::NodeId;
use crate::limits::{MAX_FRAME, MAX_RESPONSE, MAX_SMALL_FRAME};
use crate::wire::Frame;

/// An idle link sends a frame this often, which also keeps a NAT's mapping alive.
const PING_PERIOD: Duration = Duration::from_secs(15);

/// A link on which one frame takes longer than this, either way, is dead.
const FRAME_TIMEOUT: Duration = Duration::from_secs(50);

/// Frames of one link that may wait for the engine. Being equal, they give each link its turn.
const MEMBER_FRAMES: usize = 16;
const OBSERVER_FRAMES: usize = 2;

/// Requests that we have open on a link. The peer may queue twice as many, then drops them.
const OPEN_REQUESTS: usize = 16;

/// The bytes of relay frames that wait behind gossip. Further ones are dropped.
const MEMBER_RELAY_BYTES: usize = 1 << 20;
const OBSERVER_RELAY_BYTES: usize = 128 << 10;

/// The way into a connection for all but gossip.
pub(super) struct Port {
    pub(super) peer: Option<NodeId>,
    relayed: mpsc::UnboundedSender<(Vec<u8>, OwnedSemaphorePermit)>,
    relay_room: Arc<Semaphore>,
    requests: mpsc::Sender<Frame>,
    turns: Semaphore,
    last_request: AtomicU64,
    /// `None` once the connection has ended.
    waiting: Mutex<Option<HashMap<u64, oneshot::Sender<Vec<u8>>>>>,
}

impl Port {
    /// Queues a relay frame if there is room. If not, its source sends it again.
    pub(super) fn relay(&self, frame: Vec<u8>) {
        let room = self.relay_room.clone();
        if let Ok(room) = room.try_acquire_many_owned(frame.len() as u32) {
            drop(self.relayed.send((frame, room)));
        }
    }

    /// The response, or `None` if the link goes down first.
    pub(super) async fn request(&self, request: Vec<u8>) -> Option<Vec<u8>> {
        let _turn = self.turns.acquire().await.ok()?;
        let (sender, response) = oneshot::channel();
        let number = self.last_request.fetch_add(1, Relaxed);
        self.waiting.lock().as_mut().map(|waiting| {
            waiting.retain(|_, sender| !sender.is_closed());
            waiting.insert(number, sender)
        })?;
        self.requests
            .send(Frame::Request(number, request))
            .await
            .ok()?;
        response.await.ok()
    }
}

/// The next frame, or `None` for a kind that we do not know, and its size.
pub(super) async fn read_frame(
    stream: &mut (impl AsyncRead + Unpin),
    limit: usize,
) -> io::Result<(Option<Frame>, usize)> {
    let closed = || io::Error::new(io::ErrorKind::UnexpectedEof, "it closed the connection");
    let length = stream.read_u32_le().await;
    let length = length.map_err(|error| {
        if error.kind() == closed().kind() {
            closed()
        } else {
            error
        }
    })?;
    if length as usize > limit {
        return Err(invalid(format!(
            "it sent a frame of {length} bytes, and the limit is {limit}"
        )));
    }
    // Memory is taken as bytes arrive, not on the strength of a length.
    let mut bytes = Vec::with_capacity(4096.min(length as usize));
    if stream.take(length.into()).read_to_end(&mut bytes).await? < length as usize {
        return Err(closed());
    }
    let frame = Frame::decode(&bytes)
        .map_err(|error| invalid(format!("it sent a malformed frame: {error}")))?;
    Ok((frame, size_of::<u32>() + bytes.len()))
}

fn encoded(frame: &Frame) -> Vec<u8> {
    let mut bytes = Vec::new();
    frame.write(&mut bytes);
    bytes
}

async fn write(stream: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    stream.write_all(bytes).await?;
    stream.flush().await
}

pub(super) async fn write_frame(stream: &mut Stream, frame: &Frame) -> io::Result<()> {
    write(stream, &encoded(frame)).await
}

async fn before_timeout<T>(
    work: impl Future<Output = io::Result<T>>,
    fault: &str,
) -> io::Result<T> {
    let late = || io::Error::other(format!("{fault} for {} s", FRAME_TIMEOUT.as_secs()));
    timeout(FRAME_TIMEOUT, work).await.map_err(|_| late())?
}

struct Connection {
    shared: Arc<Shared>,
    link: LinkId,
    port: Arc<Port>,
}

/// What is waiting to be written, the most urgent first.
struct Outbox {
    requests: mpsc::Receiver<Frame>,
    questions: mpsc::Receiver<(u64, Vec<u8>)>,
    gossip: mpsc::UnboundedReceiver<Vec<u8>>,
    relayed: mpsc::UnboundedReceiver<(Vec<u8>, OwnedSemaphorePermit)>,
}

/// Starts the connection's task, and returns where its gossip goes, one batch at a time.
pub(super) fn start(
    shared: &Arc<Shared>,
    link: LinkId,
    peer: &Peer,
    stream: Stream,
    slot: Option<Slot>,
) -> mpsc::UnboundedSender<Vec<u8>> {
    let (to_requests, requests) = mpsc::channel(OPEN_REQUESTS);
    let (to_questions, questions) = mpsc::channel(2 * OPEN_REQUESTS);
    let (to_gossip, gossip) = mpsc::unbounded_channel();
    let (to_relayed, relayed) = mpsc::unbounded_channel();
    let port = Arc::new(Port {
        peer: peer.id.clone(),
        relayed: to_relayed,
        relay_room: Arc::new(Semaphore::new(match peer.id {
            Some(_) => MEMBER_RELAY_BYTES,
            None => OBSERVER_RELAY_BYTES,
        })),
        requests: to_requests,
        turns: Semaphore::new(OPEN_REQUESTS),
        last_request: AtomicU64::new(0),
        waiting: Mutex::new(Some(HashMap::new())),
    });
    shared.ports.write().insert(link, port.clone());
    let connection = Connection {
        shared: shared.clone(),
        link,
        port,
    };
    let outbox = Outbox {
        requests,
        questions,
        gossip,
        relayed,
    };
    shared.spawn(async move {
        connection.run(stream, to_questions, outbox).await;
        drop(slot);
    });
    to_gossip
}

impl Connection {
    async fn run(self, stream: Stream, questions: mpsc::Sender<(u64, Vec<u8>)>, outbox: Outbox) {
        let (link, relay) = (self.link, self.shared.relay.load_full());
        relay
            .iter()
            .for_each(|relay| relay.link_up(link, self.port.peer.clone()));
        let (reader, writer) = tokio::io::split(stream);
        let ended = tokio::select! {
            ended = self.read(reader, questions) => ended,
            ended = self.write(writer, outbox) => ended,
        };
        self.port.waiting.lock().take();
        relay.iter().for_each(|relay| relay.link_down(link));
        if let Err(error) = ended {
            self.shared
                .post(move |engine| engine.leave(link, &error.to_string()));
        }
    }

    async fn read(
        &self,
        mut reader: impl AsyncRead + Unpin,
        questions: mpsc::Sender<(u64, Vec<u8>)>,
    ) -> io::Result<()> {
        let (limit, turns) = match self.port.peer {
            Some(_) => (MAX_FRAME, MEMBER_FRAMES),
            None => (MAX_SMALL_FRAME, OBSERVER_FRAMES),
        };
        let (link, turns) = (self.link, Arc::new(Semaphore::new(turns)));
        loop {
            let (frame, size) =
                before_timeout(read_frame(&mut reader, limit), "it sent no whole frame").await?;
            self.shared.bytes_received.fetch_add(size as u64, Relaxed);
            // TLS may have many frames decrypted already, and reading those never yields.
            tokio::task::consume_budget().await;
            match frame {
                None | Some(Frame::Ping) => {}
                Some(Frame::Request(number, request)) => {
                    drop(questions.try_send((number, request)))
                }
                Some(Frame::Response(number, response)) => {
                    let asker = self
                        .port
                        .waiting
                        .lock()
                        .as_mut()
                        .and_then(|waiting| waiting.remove(&number));
                    // The asker may have given up.
                    drop(asker.map(|asker| asker.send(response)));
                }
                Some(Frame::Relay(bytes)) => {
                    self.shared
                        .relay
                        .load_full()
                        .iter()
                        .for_each(|relay| relay.receive(link, &bytes));
                }
                Some(frame) => {
                    let turn = turns.clone().acquire_owned().await;
                    self.shared.post(move |engine| {
                        engine
                            .shared
                            .core
                            .lock()
                            .receive(link, frame, engine.shared.now());
                        drop(turn);
                    });
                }
            }
        }
    }

    /// Ends without an error when the engine has dropped the link.
    async fn write(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        mut outbox: Outbox,
    ) -> io::Result<()> {
        let link = self.link;
        while !outbox.gossip.is_closed() {
            let (bytes, is_gossip) = tokio::select! {
                biased;
                Some(request) = outbox.requests.recv() => (encoded(&request), false),
                Some((number, request)) = outbox.questions.recv() => (self.answer(number, &request), false),
                gossip = outbox.gossip.recv() => (gossip.unwrap_or_default(), true),
                Some((bytes, _)) = outbox.relayed.recv() => (encoded(&Frame::Relay(bytes)), false),
                () = sleep(PING_PERIOD) => (encoded(&Frame::Ping), false),
            };
            before_timeout(write(&mut writer, &bytes), "it read no whole frame").await?;
            self.shared
                .bytes_sent
                .fetch_add(bytes.len() as u64, Relaxed);
            if is_gossip {
                self.shared.post(move |engine| {
                    engine
                        .connected
                        .entry(link)
                        .and_modify(|link| link.is_writable = true);
                });
            }
        }
        Ok(())
    }

    /// Responses are made only when they can be written, so a peer that never reads stores none.
    fn answer(&self, number: u64, request: &[u8]) -> Vec<u8> {
        let response = self.shared.service.answer(self.port.peer.as_ref(), request);
        if response.len() > MAX_RESPONSE {
            tracing::warn!(
                "a response of {} bytes is too large for a link",
                response.len()
            );
            return Vec::new();
        }
        encoded(&Frame::Response(number, response))
    }
}
