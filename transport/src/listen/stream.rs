//! DNS on a byte stream: pipelined queries, answered as each is ready (RFC 7766, 6.2.1).

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::task::{JoinHandle, yield_now};
use tokio::time::{Instant, sleep_until, timeout};

use super::connections::{Charge, Ticket};
use super::dispatch::{Deferred, Dispatcher, Outcome};
use crate::framing::{Frames, push_frame};
use crate::{Handler, Protocol};

/// Look-ups in progress for one connection. At this many, it is not read until one ends.
pub(super) const MAX_PIPELINE: usize = 256;
/// Replies are gathered up to the size of a TLS record before they are written.
const WRITE_AT: usize = 16 << 10;
/// The time for saying goodbye, which only a client that does not read uses up.
pub(super) const CLOSE_TIME: Duration = Duration::from_secs(1);

/// Serves a stream that someone else accepted, until the client closes it, or for `idle` neither
/// sends a whole query nor reads its replies. The caller limits how many such streams there are.
pub async fn serve_stream(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    client: SocketAddr,
    protocol: Protocol,
    handler: Arc<dyn Handler>,
    idle: Duration,
) {
    let client = SocketAddr::new(client.ip().to_canonical(), client.port());
    let dispatcher = Dispatcher::unlisted(handler, idle);
    serve(stream, client, protocol, &dispatcher, None).await;
}

pub(super) async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    client: SocketAddr,
    protocol: Protocol,
    dispatcher: &Dispatcher,
    ticket: Option<&Ticket>,
) {
    let mut connection = Connection {
        stream,
        client,
        protocol,
        dispatcher,
        ticket,
        deadline: Instant::now() + dispatcher.idle,
        reply: Vec::new(),
        unsent: Vec::new(),
        charges: Vec::new(),
        waiting: FuturesUnordered::new(),
    };
    if connection.run().await.is_ok() {
        let _ = timeout(CLOSE_TIME, connection.stream.shutdown()).await;
    }
}

/// A reply that was looked up. These pile up while the client does not read, so they are charged.
type LookedUp = Option<(Vec<u8>, Option<Charge>)>;

async fn look_up(deferred: Deferred, mut charge: Option<Charge>) -> LookedUp {
    let reply = deferred.run().await?;
    if let Some(charge) = &mut charge {
        charge.set(reply.len());
    }
    Some((reply, charge))
}

struct Connection<'a, S> {
    stream: S,
    client: SocketAddr,
    protocol: Protocol,
    dispatcher: &'a Dispatcher,
    ticket: Option<&'a Ticket>,
    /// When the connection counts as idle. Bytes that earn no reply do not move it.
    deadline: Instant,
    reply: Vec<u8>,
    unsent: Vec<u8>,
    /// Those of the replies in `unsent`.
    charges: Vec<Charge>,
    waiting: FuturesUnordered<JoinHandle<LookedUp>>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Connection<'_, S> {
    async fn run(&mut self) -> io::Result<()> {
        let (mut frames, mut readable) = (Frames::new(), true);
        let mut timer = pin!(sleep_until(self.deadline));
        loop {
            while let Some(Some(done)) = self.waiting.next().now_or_never() {
                self.queue(done.ok().flatten());
            }
            self.answer(&mut frames).await?;
            self.flush().await?;
            // A client may close its half and still expect the answers.
            if !readable && self.waiting.is_empty() {
                return Ok(());
            }
            let has_room = self.waiting.len() < MAX_PIPELINE;
            let is_idle = self.waiting.is_empty();
            tokio::select! {
                biased;
                () = &mut timer, if is_idle => {
                    if Instant::now() >= self.deadline {
                        return Ok(());
                    }
                    timer.as_mut().reset(self.deadline);
                }
                Some(done) = self.waiting.next() => self.queue(done.ok().flatten()),
                read = frames.fill(&mut self.stream), if readable && has_room => match read {
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => readable = false,
                    other => other?,
                },
            }
        }
    }

    /// Takes on every whole message that has been read, as far as there is room.
    async fn answer(&mut self, frames: &mut Frames) -> io::Result<()> {
        let (dispatcher, mut count) = (self.dispatcher, 0);
        while self.waiting.len() < MAX_PIPELINE
            && let Some(message) = frames.pop()
        {
            count += 1;
            match dispatcher.dispatch(message, self.client, self.protocol, &mut self.reply) {
                Outcome::Send => push_frame(&mut self.unsent, &self.reply),
                Outcome::Drop => {}
                Outcome::Later(deferred) => {
                    self.touch();
                    let charge = self.ticket.map(Ticket::charge);
                    self.waiting.push(tokio::spawn(look_up(deferred, charge)));
                }
                Outcome::Stream(messages) => {
                    for message in messages {
                        push_frame(&mut self.unsent, &message);
                        self.flush_if_full().await?;
                    }
                }
            }
            self.flush_if_full().await?;
        }
        dispatcher.counters.received(self.protocol).add(count);
        Ok(())
    }

    fn touch(&self) {
        if let Some(ticket) = self.ticket {
            ticket.touch();
        }
    }

    fn queue(&mut self, looked_up: LookedUp) {
        if let Some((reply, charge)) = looked_up {
            push_frame(&mut self.unsent, &reply);
            self.charges.extend(charge);
        }
    }

    async fn flush_if_full(&mut self) -> io::Result<()> {
        if self.unsent.len() >= WRITE_AT {
            self.flush().await?;
            // A fast reader never makes us wait, and would otherwise keep the thread.
            yield_now().await;
        }
        Ok(())
    }

    async fn flush(&mut self) -> io::Result<()> {
        if self.unsent.is_empty() {
            return Ok(());
        }
        let write = async {
            self.stream.write_all(&self.unsent).await?;
            self.stream.flush().await
        };
        timeout(self.dispatcher.idle, write).await??;
        self.unsent.clear();
        self.charges.clear();
        self.unsent.shrink_to(4 * WRITE_AT);
        self.deadline = Instant::now() + self.dispatcher.idle;
        self.touch();
        Ok(())
    }
}
