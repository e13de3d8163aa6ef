//! Runs the relay's core on tokio, between a node's links and ordinary byte streams.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::{Notify, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::core::{Action, Handle, Relay};
use super::watch::Watch;
use super::wire::MAX_SEGMENT;
use super::{Address, Context, LinkId, LoopReport, Notary, RelayError, RelayStatus};
use crate::reputation::Evaluator;

/// What relaying needs of the node that it runs in. None of these may block or call back.
pub(crate) trait Host: Notary<Self::Node> + Send + Sync + 'static {
    type Node: Address<Name: Send> + Send + Sync + 'static;

    fn with_graph<T>(&self, look: impl FnOnce(&Evaluator<Self::Node>) -> T) -> T;

    /// Queues a frame behind the link's gossip, or drops it if the queue is full.
    fn send(&self, link: LinkId, frame: Vec<u8>);

    /// Hands a stream to this node's own pinned service, and to nothing else.
    fn accept(&self, stream: DuplexStream);
}

struct State<V: Address> {
    relay: Relay<V>,
    wakers: HashMap<Handle, watch::Sender<()>>,
    loops: HashMap<Handle, oneshot::Sender<LoopReport>>,
    /// When the timer task means to wake.
    alarm: Duration,
}

pub(crate) struct Driver<H: Host> {
    host: H,
    state: Mutex<State<H::Node>>,
    pub(super) watch: Mutex<Watch<H::Node>>,
    /// `None` once stopped.
    tasks: Mutex<Option<JoinSet<()>>>,
    earlier_deadline: Notify,
    started: Instant,
}

impl<H: Host> Driver<H> {
    /// `me` is `None` for an observer. It runs until [`Self::stop`].
    pub(crate) fn start(me: Option<H::Node>, host: H) -> Result<Arc<Self>, RelayError> {
        let state = State {
            relay: Relay::new(me, &rand::random())?,
            wakers: HashMap::new(),
            loops: HashMap::new(),
            alarm: Duration::ZERO,
        };
        let driver = Arc::new(Self {
            host,
            state: Mutex::new(state),
            watch: Mutex::new(Watch::new()),
            tasks: Mutex::new(Some(JoinSet::new())),
            earlier_deadline: Notify::new(),
            started: Instant::now(),
        });
        driver.spawn(Arc::clone(&driver).keep_time());
        Ok(driver)
    }

    /// Ends every stream and task.
    pub(crate) fn stop(&self) {
        let tasks = self.tasks.lock().take();
        drop(tasks);
        self.state.lock().loops.clear();
    }

    pub(crate) fn set_forwarding(&self, forwards: bool) {
        self.state.lock().relay.set_forwarding(forwards);
    }

    pub(crate) fn link_up(self: &Arc<Self>, link: LinkId, peer: Option<H::Node>) {
        self.call(|state, cx| state.relay.link_up(cx, link, peer));
    }

    pub(crate) fn link_down(self: &Arc<Self>, link: LinkId) {
        self.call(|state, cx| state.relay.link_down(cx, link));
    }

    pub(crate) fn receive(self: &Arc<Self>, link: LinkId, frame: &[u8]) {
        self.call(|state, cx| state.relay.receive(cx, link, frame));
    }

    pub(crate) fn status(&self) -> RelayStatus {
        let mut status = self.state.lock().relay.status(self.now());
        status.direct = self.watch.lock().status(self.now());
        status
    }

    pub(crate) async fn loop_test(
        self: &Arc<Self>,
        target: &H::Node,
    ) -> Result<LoopReport, RelayError> {
        let (sender, report) = oneshot::channel();
        self.call(|state, cx| {
            let test = state.relay.start_loop(cx, target)?;
            state.loops.insert(test, sender);
            Ok(())
        })?;
        report.await.map_err(|_| RelayError::Ended)
    }

    /// A stream to a member's service, and the work that must be run to carry it. Dropping that
    /// ends the stream.
    pub(super) fn open(
        self: &Arc<Self>,
        to: &H::Node,
    ) -> Result<(DuplexStream, Carrier<H>), RelayError> {
        self.call(|state, cx| {
            let stream = state.relay.open(cx, to)?;
            Ok(self.carrier(state, stream))
        })
    }

    fn carrier(
        self: &Arc<Self>,
        state: &mut State<H::Node>,
        stream: Handle,
    ) -> (DuplexStream, Carrier<H>) {
        let (theirs, ours) = tokio::io::duplex(MAX_SEGMENT);
        let (waker, woken) = watch::channel(());
        state.wakers.insert(stream, waker);
        let end = End {
            driver: Arc::clone(self),
            stream,
            woken,
        };
        (theirs, Carrier { end, ours })
    }

    pub(super) fn now(&self) -> Duration {
        self.started.elapsed()
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(tasks) = &mut *self.tasks.lock() {
            while tasks.try_join_next().is_some() {}
            tasks.spawn(task);
        }
    }

    /// Calls the core, and carries out its actions.
    fn call<T>(
        self: &Arc<Self>,
        act: impl FnOnce(&mut State<H::Node>, &Context<'_, H::Node>) -> T,
    ) -> T {
        let mut state = self.state.lock();
        let result = self.host.with_graph(|graph| {
            let cx = Context {
                now: self.now(),
                unix_time: SystemTime::UNIX_EPOCH
                    .elapsed()
                    .unwrap_or_default()
                    .as_secs(),
                graph,
                notary: &self.host,
            };
            act(&mut state, &cx)
        });
        let mut accepted = Vec::new();
        while let Some(action) = state.relay.next_action() {
            match action {
                // Under the lock, so that frames leave in the order in which they were made.
                Action::Send(link, frame) => self.host.send(link, frame),
                Action::Accept(stream) => accepted.push(self.carrier(&mut state, stream)),
                Action::Wake(stream) => {
                    if let Some(waker) = state.wakers.get(&stream) {
                        waker.send_replace(());
                    }
                }
                Action::LoopDone(test, report) => {
                    if let Some(waiter) = state.loops.remove(&test) {
                        // The operator may have given up.
                        let _ = waiter.send(report);
                    }
                }
            }
        }
        if state.relay.next_deadline() < state.alarm {
            self.earlier_deadline.notify_one();
        }
        drop(state);
        for (stream, carrier) in accepted {
            self.host.accept(stream);
            self.spawn(async move { carrier.run(&Notify::new()).await });
        }
        result
    }

    async fn keep_time(self: Arc<Self>) {
        loop {
            let alarm = self.call(|state, cx| {
                state.relay.tick(cx);
                state.alarm = state.relay.next_deadline();
                state.alarm
            });
            tokio::select! {
                () = tokio::time::sleep_until(self.started + alarm) => {}
                () = self.earlier_deadline.notified() => {}
            }
        }
    }
}

/// Moves bytes between a stream in the core and its user.
pub(super) struct Carrier<H: Host> {
    end: End<H>,
    ours: DuplexStream,
}

impl<H: Host> Carrier<H> {
    /// Runs until the user has written its last. `activity` is told whenever bytes move.
    ///
    /// DNS over TLS has no use for a stream that is open in one direction only.
    pub(super) async fn run(self, activity: &Notify) {
        let Self { end, ours } = self;
        let (mut reader, mut writer) = tokio::io::split(ours);
        let outwards = async {
            let mut buffer = vec![0; MAX_SEGMENT];
            while let Ok(count @ 1..) = reader.read(&mut buffer).await {
                activity.notify_one();
                let mut rest = &buffer[..count];
                while !rest.is_empty() {
                    let write = |relay: &mut Relay<_>, cx: &Context<'_, _>| {
                        Ok(Some(relay.write(cx, end.stream, rest)?).filter(|&taken| taken > 0))
                    };
                    // After a reset the user still gets what had arrived, and then the end.
                    rest = &rest[end.until(write).await.unwrap_or(rest.len())..];
                }
            }
            let finish = |relay: &mut Relay<_>, cx: &Context<'_, _>| {
                Ok(relay.finish(cx, end.stream)?.then_some(()))
            };
            end.until(finish).await;
        };
        let inwards = async {
            let mut buffer = vec![0; MAX_SEGMENT];
            while let Some(count @ 1..) = end
                .until(|relay, cx| relay.read(cx, end.stream, &mut buffer))
                .await
                && writer.write_all(&buffer[..count]).await.is_ok()
            {
                activity.notify_one();
            }
            // A pipe in memory cannot fail to close.
            let _ = writer.shutdown().await;
            std::future::pending().await
        };
        tokio::select! {
            () = outwards => {}
            () = inwards => {}
        }
    }
}

/// Our hold on a stream in the core.
struct End<H: Host> {
    driver: Arc<Driver<H>>,
    stream: Handle,
    woken: watch::Receiver<()>,
}

impl<H: Host> End<H> {
    /// Tries until there is a result, or gives `None` if the stream has ended.
    async fn until<T>(
        &self,
        mut attempt: impl FnMut(
            &mut Relay<H::Node>,
            &Context<'_, H::Node>,
        ) -> Result<Option<T>, RelayError>,
    ) -> Option<T> {
        let mut woken = self.woken.clone();
        loop {
            woken.mark_unchanged();
            if let Some(result) = self
                .driver
                .call(|state, cx| attempt(&mut state.relay, cx))
                .ok()?
            {
                return Some(result);
            }
            woken.changed().await.ok()?;
        }
    }
}

impl<H: Host> Drop for End<H> {
    fn drop(&mut self) {
        self.driver.call(|state, cx| {
            state.wakers.remove(&self.stream);
            state.relay.close(cx, self.stream);
        });
    }
}
