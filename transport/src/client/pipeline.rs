//! Many questions at once on a connection that stays open (RFC 7766, 6.2.1).

use std::collections::hash_map::Entry;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use foldhash::HashMap;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until, timeout};

use super::matching::{answers, caller_id, with_id};
use super::tcp::{Stream, connect};
use super::{CONNECT_TIMEOUT, copy_error, timed_out};
use crate::framing::{Frames, push_frame};
use crate::wire::patch::{QUERY_BLOCK, pad};
use crate::{Roots, TlsError};

/// Queries on the wire at once, and as many again in the queue. Further callers wait.
const MAX_PENDING: usize = 512;
/// Unsent bytes at which no more queries are taken, since the server is not reading.
const MAX_UNSENT: usize = 64 << 10;
/// A server may close a connection just as a query leaves, and some do so every so many queries.
const MAX_ATTEMPTS: u8 = 3;

type Connector = dyn Fn() -> BoxFuture<'static, io::Result<Box<dyn Stream>>> + Send + Sync;

#[derive(Clone)]
struct Settings {
    connector: Arc<Connector>,
    idle: Duration,
    stall: Duration,
}

/// Asks over one stream, which is opened on demand and kept. Replies may come in any order.
/// Dropping the client closes the stream.
pub struct StreamClient {
    settings: Settings,
    padded: bool,
    jobs: Mutex<Option<mpsc::Sender<Job>>>,
}

struct Job {
    query: Vec<u8>,
    attempts: u8,
    caller: oneshot::Sender<io::Result<Vec<u8>>>,
}

impl StreamClient {
    /// A client whose streams come from `connector`. Nothing is opened yet.
    pub fn new<F, S>(connector: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let settings = Settings {
            connector: Arc::new(move || {
                let opening = connector();
                Box::pin(async { Ok(Box::new(opening.await?) as Box<dyn Stream>) })
            }),
            idle: Duration::from_secs(60),
            stall: Duration::from_secs(12),
        };
        Self {
            settings,
            padded: false,
            jobs: Mutex::default(),
        }
    }

    /// A DNS over TLS client (RFC 7858) for the server whose certificate holds `name`.
    pub fn tls(server: SocketAddr, name: &str, roots: &Roots) -> Result<Self, TlsError> {
        let (tls, name) = roots.connector(name, b"dot")?;
        let mut client = Self::new(move || {
            let (tls, name) = (tls.clone(), name.clone());
            async move { tls.connect(name, connect(server, None).await?).await }
        });
        client.padded = true;
        Ok(client)
    }

    /// Sets when a stream is closed: after `idle` with no query (60 s), and after `stall` with
    /// queries waiting and no reply to any (12 s).
    #[must_use]
    pub fn with_timeouts(mut self, idle: Duration, stall: Duration) -> Self {
        (self.settings.idle, self.settings.stall) = (idle, stall);
        self
    }

    /// Sends `query` and waits for its reply. If a stream that has worked breaks meanwhile, the
    /// query is sent again on a new one.
    pub async fn exchange(&self, query: &[u8]) -> io::Result<Vec<u8>> {
        caller_id(query)?;
        let (caller, reply) = oneshot::channel();
        let mut job = Job {
            query: query.to_vec(),
            attempts: 0,
            caller,
        };
        if self.padded {
            pad(&mut job.query, QUERY_BLOCK);
        }
        let stopped = || io::Error::other("the client has stopped");
        self.queue().send(job).await.map_err(|_| stopped())?;
        reply.await.map_err(|_| stopped())?
    }

    fn queue(&self) -> mpsc::Sender<Job> {
        let mut jobs = self.jobs.lock();
        if let Some(running) = jobs.as_ref().filter(|sender| !sender.is_closed()) {
            return running.clone();
        }
        let (sender, receiver) = mpsc::channel(MAX_PENDING);
        tokio::spawn(drive(self.settings.clone(), receiver));
        jobs.insert(sender).clone()
    }
}

/// Opens a stream whenever there is work and none is open, until the client is dropped.
async fn drive(settings: Settings, mut jobs: mpsc::Receiver<Job>) {
    let mut backlog: Vec<Job> = Vec::new();
    loop {
        backlog.retain(|job| !job.caller.is_closed());
        if backlog.is_empty() {
            let Some(job) = jobs.recv().await else { return };
            backlog.push(job);
            continue;
        }
        let mut session = Session::default();
        let opened = timeout(CONNECT_TIMEOUT, (settings.connector)()).await;
        let error = match opened.unwrap_or_else(|_| Err(timed_out("connecting took too long"))) {
            Ok(mut stream) => {
                backlog.drain(..).for_each(|job| session.send(job));
                let outcome = session.run(&mut stream, &mut jobs, &settings).await;
                // TLS ends with close_notify (RFC 8446, 6.1). A server that does not read is not
                // waited for.
                let _ = stream.shutdown().now_or_never();
                match outcome {
                    Ok(()) => continue,
                    Err(error) => error,
                }
            }
            Err(error) => {
                backlog.extend((0..jobs.len()).map_while(|_| jobs.try_recv().ok()));
                error
            }
        };
        backlog.extend(session.pending.into_values());
        let is_lost = |job: &mut Job| !session.has_worked || job.attempts == MAX_ATTEMPTS;
        for job in backlog.extract_if(.., is_lost) {
            let _ = job.caller.send(Err(copy_error(&error)));
        }
    }
}

/// The state of one stream.
#[derive(Default)]
struct Session {
    pending: HashMap<[u8; 2], Job>,
    last_id: u16,
    unsent: Vec<u8>,
    has_worked: bool,
}

impl Session {
    /// Returns without error when no one is left waiting.
    async fn run(
        &mut self,
        stream: &mut Box<dyn Stream>,
        jobs: &mut mpsc::Receiver<Job>,
        settings: &Settings,
    ) -> io::Result<()> {
        let (mut reader, mut writer) = tokio::io::split(stream);
        let (mut frames, mut unflushed) = (Frames::new(), false);
        let mut quiet_since = Instant::now();
        let mut timer = pin!(sleep_until(quiet_since));
        loop {
            if self.pending.len() >= MAX_PENDING {
                self.pending.retain(|_, job| !job.caller.is_closed());
            }
            let is_idle = self.pending.is_empty();
            let deadline = quiet_since
                + if is_idle {
                    settings.idle
                } else {
                    settings.stall
                };
            // Moving a timer is costly, so one that is early is left to fire.
            if deadline < timer.deadline() || timer.is_elapsed() {
                timer.as_mut().reset(deadline);
            }
            let has_room = self.has_room();
            unflushed |= !self.unsent.is_empty();
            tokio::select! {
                written = poll_fn(|cx| poll_send(cx, &mut writer, &mut self.unsent)), if unflushed => {
                    written?;
                    unflushed = false;
                }
                read = frames.fill(&mut reader) => {
                    read?;
                    while let Some(reply) = frames.pop() {
                        if self.deliver(reply) {
                            quiet_since = Instant::now();
                        }
                    }
                }
                job = jobs.recv(), if has_room => {
                    let Some(job) = job else { break };
                    if is_idle {
                        quiet_since = Instant::now();
                    }
                    self.send(job);
                    while self.has_room() && let Ok(job) = jobs.try_recv() {
                        self.send(job);
                    }
                }
                () = &mut timer => match Instant::now() >= deadline {
                    true if is_idle => break,
                    true => return Err(timed_out("the server has stopped answering")),
                    false => {}
                }
            }
        }
        Ok(())
    }

    fn has_room(&self) -> bool {
        self.pending.len() < MAX_PENDING && self.unsent.len() < MAX_UNSENT
    }

    fn send(&mut self, mut job: Job) {
        job.attempts += 1;
        // Counting keeps the ID of an abandoned query out of use for as long as possible.
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            let id = self.last_id.to_be_bytes();
            if let Entry::Vacant(free) = self.pending.entry(id) {
                let id_at = self.unsent.len() + 2;
                push_frame(&mut self.unsent, &job.query);
                self.unsent[id_at..id_at + 2].copy_from_slice(&id);
                free.insert(job);
                return;
            }
        }
    }

    /// Hands a reply to its caller, and says whether it answered anything.
    fn deliver(&mut self, reply: &[u8]) -> bool {
        let Some(&id) = reply.first_chunk() else {
            return false;
        };
        match self.pending.entry(id) {
            Entry::Occupied(entry) if answers(&entry.get().query, id, reply) => {
                let Job { query, caller, .. } = entry.remove();
                let _ = caller.send(Ok(with_id(reply, [query[0], query[1]])));
                self.has_worked = true;
                true
            }
            _ => false,
        }
    }
}

/// Writes and flushes. What was written leaves `unsent` at once, so this may be cancelled.
fn poll_send(
    cx: &mut Context<'_>,
    writer: &mut (impl AsyncWrite + Unpin),
    unsent: &mut Vec<u8>,
) -> Poll<io::Result<()>> {
    while !unsent.is_empty() {
        match ready!(Pin::new(&mut *writer).poll_write(cx, unsent))? {
            0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
            count => drop(unsent.drain(..count)),
        }
    }
    Pin::new(writer).poll_flush(cx)
}
