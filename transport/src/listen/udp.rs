//! UDP: a thread that blocks on its socket and answers a batch at a time.

use std::io;
use std::net::{Shutdown, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};

use socket2::SockRef;
use tokio::runtime::Handle;

use super::Shared;
use super::dispatch::{Deferred, Outcome};
use crate::Protocol;
use crate::sys::{self, BATCH, Inbox, Outbox, Route};

/// A socket's thread. Dropping this ends the thread and frees the port.
pub(super) struct Worker {
    port: Arc<Port>,
    thread: Option<JoinHandle<()>>,
}

struct Port {
    socket: UdpSocket,
    shared: Arc<Shared>,
    stopped: AtomicBool,
}

impl Worker {
    pub(super) fn start(socket: UdpSocket, shared: Arc<Shared>) -> io::Result<Self> {
        let runtime = Handle::try_current().map_err(io::Error::other)?;
        let port = Arc::new(Port {
            socket,
            shared,
            stopped: AtomicBool::new(false),
        });
        let served = port.clone();
        let thread = thread::Builder::new().name("udp".into()).spawn(move || {
            let _context = runtime.enter();
            served.serve();
        })?;
        Ok(Self {
            port,
            thread: Some(thread),
        })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.port.stopped.store(true, Ordering::Release);
        // Linux calls this an error on an unconnected socket, but wakes the reader all the same.
        let _ = SockRef::from(&self.port.socket).shutdown(Shutdown::Read);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

impl Port {
    fn serve(self: &Arc<Self>) {
        let dispatcher = &self.shared.dispatcher;
        let counters = &dispatcher.counters;
        let (mut inbox, mut outbox) = (Inbox::new(), Outbox::new());
        let mut deferred = Vec::with_capacity(BATCH);
        loop {
            let received = inbox.receive(&self.socket);
            if self.stopped.load(Ordering::Acquire) {
                return;
            }
            // Errors here pass: a signal, a timeout, or a moment without memory.
            let Ok(datagrams) = received else { continue };
            let count = datagrams.len() as u64;
            counters.received(Protocol::Udp).add(count);
            for (message, route) in datagrams.filter(|(_, route)| route.peer.port() != 0) {
                match dispatcher.dispatch(message, route.peer, Protocol::Udp, outbox.buffer()) {
                    Outcome::Send => outbox.push(route),
                    Outcome::Later(answer) => deferred.push((answer, route)),
                    Outcome::Drop | Outcome::Stream(_) => {}
                }
            }
            counters.unsent.add(outbox.send(&self.socket));
            self.hand_over(&mut deferred);
        }
    }

    /// Wakes the runtime once for a whole batch: the first task starts the others from inside it.
    fn hand_over(self: &Arc<Self>, deferred: &mut Vec<(Deferred, Route)>) {
        if deferred.is_empty() {
            return;
        }
        let (port, mut batch) = (Arc::downgrade(self), deferred.drain(..));
        let (first, others): (_, Vec<_>) = (batch.next(), batch.collect());
        tokio::spawn(async move {
            for other in others {
                tokio::spawn(finish(port.clone(), other));
            }
            if let Some(first) = first {
                finish(port, first).await;
            }
        });
    }
}

/// The port is held weakly, so that a slow look-up does not keep it bound after the listener.
async fn finish(port: Weak<Port>, (answer, route): (Deferred, Route)) {
    if let Some(reply) = answer.run().await
        && let Some(port) = port.upgrade()
        && sys::send_one(&port.socket, &reply, &route).is_err()
    {
        port.shared.dispatcher.counters.unsent.add(1);
    }
}
