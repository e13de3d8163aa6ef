//! The steps from a message to its reply that all transports share.

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Limits;
use super::stats::Counters;
use crate::wire::patch::{REPLY_BLOCK, append_option, pad};
use crate::{
    Action, Ede, Edns, EdnsOption, Handler, Message, Protocol, Query, Rcode, Request, WireError,
    Writer,
};

/// Ports below this one belong to services.
const FIRST_USER_PORT: u16 = 1024;

pub(super) enum Outcome {
    /// The buffer holds the reply.
    Send,
    Drop,
    Later(Deferred),
    Stream(Box<dyn Iterator<Item = Vec<u8>> + Send>),
}

/// An answer that is still to be looked up. It counts against the limit while it lives.
pub(super) struct Deferred {
    reply: BoxFuture<'static, Option<Vec<u8>>>,
    extras: Extras,
    _permit: OwnedSemaphorePermit,
}

impl Deferred {
    /// Spawn this: other clients may wait on the same look-up, so it must not stall or end with
    /// the connection that began it.
    pub(super) async fn run(mut self) -> Option<Vec<u8>> {
        let mut reply = (&mut self.reply).await?;
        self.extras.add_to(&mut reply);
        Some(reply)
    }
}

/// The EDNS options that belong to the transport, which handlers know nothing of.
#[derive(Clone, Copy, Default)]
struct Extras {
    /// The idle time in tenths of a second (RFC 7828).
    keepalive: Option<u16>,
    padding: bool,
}

impl Extras {
    #[inline]
    fn of(request: &Request<'_>, idle: Duration) -> Self {
        let (may_keep, may_pad) = match request.protocol {
            Protocol::Udp => return Self::default(),
            Protocol::Tcp => (true, false),
            Protocol::Tls => (true, true),
            Protocol::Https | Protocol::Quic => (false, true),
        };
        let asked = |code| request.query.option(code).is_some();
        let tenths = || u16::try_from(idle.as_millis() / 100).unwrap_or(u16::MAX);
        Self {
            keepalive: (may_keep && asked(EdnsOption::TCP_KEEPALIVE)).then(tenths),
            // RFC 9250, 5.4 wants everything on QUIC padded.
            padding: may_pad && asked(EdnsOption::PADDING) || request.protocol == Protocol::Quic,
        }
    }

    #[inline]
    fn add_to(self, reply: &mut Vec<u8>) {
        if let Some(tenths) = self.keepalive {
            append_option(reply, EdnsOption::TCP_KEEPALIVE, &tenths.to_be_bytes());
        }
        if self.padding {
            pad(reply, REPLY_BLOCK);
        }
    }
}

pub(super) struct Dispatcher {
    handler: Arc<dyn Handler>,
    pub(super) idle: Duration,
    // Apart, so that a flood of forged datagrams leaves room for clients with a connection.
    deferred_udp: Arc<Semaphore>,
    deferred_connected: Arc<Semaphore>,
    pub(super) counters: Counters,
}

impl Dispatcher {
    pub(super) fn new(handler: Arc<dyn Handler>, limits: &Limits) -> Self {
        Self {
            handler,
            idle: limits.idle,
            deferred_udp: Arc::new(Semaphore::new(limits.deferred)),
            deferred_connected: Arc::new(Semaphore::new(limits.deferred)),
            counters: Counters::default(),
        }
    }

    /// For a stream that belongs to no listener. All such streams share one limit.
    pub(super) fn unlisted(handler: Arc<dyn Handler>, idle: Duration) -> Self {
        static DEFERRED: LazyLock<Arc<Semaphore>> =
            LazyLock::new(|| Arc::new(Semaphore::new(Limits::DEFAULT.deferred)));
        Self {
            idle,
            deferred_connected: DEFERRED.clone(),
            ..Self::new(handler, &Limits::DEFAULT)
        }
    }

    #[inline]
    pub(super) fn dispatch(
        &self,
        message: &[u8],
        client: SocketAddr,
        protocol: Protocol,
        reply: &mut Vec<u8>,
    ) -> Outcome {
        let Ok(query) = Query::parse(message) else {
            self.counters.malformed.add(1);
            return refuse_malformed(message, client, protocol, reply);
        };
        let request = Request::new(query, client, protocol);
        let extras = Extras::of(&request, self.idle);
        match self.act(&request, reply) {
            Action::Send => {}
            Action::Drop => return Outcome::Drop,
            Action::Stream(mut messages) if protocol == Protocol::Https => {
                match (messages.next(), messages.next()) {
                    (Some(only), None) => *reply = only,
                    _ => {
                        let cause = (Ede::NOT_SUPPORTED, "HTTPS carries only one message");
                        refuse(&request, reply, Rcode::REFUSED, Some(cause));
                    }
                }
            }
            Action::Stream(messages) => {
                return Outcome::Stream(Box::new(messages.map(move |mut message| {
                    extras.add_to(&mut message);
                    message
                })));
            }
            Action::Later(future) => {
                let quota = match protocol {
                    Protocol::Udp => &self.deferred_udp,
                    _ => &self.deferred_connected,
                };
                if let Ok(permit) = quota.clone().try_acquire_owned() {
                    return Outcome::Later(Deferred {
                        reply: future,
                        extras,
                        _permit: permit,
                    });
                }
                self.counters.overloaded.add(1);
                let cause = (Ede::OTHER, "too many look-ups are in progress");
                refuse(&request, reply, Rcode::SERVFAIL, Some(cause));
            }
        }
        extras.add_to(reply);
        Outcome::Send
    }

    #[inline]
    fn act(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        if request.query.edns.is_some_and(|edns| edns.version != 0) {
            refuse(request, reply, Rcode::BADVERS, None);
            return Action::Send;
        }
        // A bug that one query meets must not take a socket's thread with it.
        let handle = AssertUnwindSafe(|| self.handler.handle(request, reply));
        catch_unwind(handle).unwrap_or_else(|_| {
            let cause = (Ede::OTHER, "internal error");
            refuse(request, reply, Rcode::SERVFAIL, Some(cause));
            Action::Send
        })
    }
}

#[cold]
fn refuse_malformed(
    message: &[u8],
    client: SocketAddr,
    protocol: Protocol,
    reply: &mut Vec<u8>,
) -> Outcome {
    // A service such as chargen answers anything, so one forged datagram would start an endless loop.
    let may_loop = protocol == Protocol::Udp && client.port() < FIRST_USER_PORT;
    if may_loop || !Query::refuse_malformed(message, reply) {
        return Outcome::Drop;
    }
    // RFC 6891, 7: without an OPT record, the client would take us for a server that lacks EDNS.
    if matches!(Query::parse(message), Err(WireError::BadOpt))
        && let Ok(mut refusal) = Message::decode(reply)
    {
        refusal.edns = Some(Edns::new(false));
        *reply = refusal.encode();
    }
    Outcome::Send
}

#[cold]
fn refuse(request: &Request<'_>, reply: &mut Vec<u8>, rcode: Rcode, cause: Option<(Ede, &str)>) {
    let mut writer = Writer::reply(reply, &request.query, request.reply_limit());
    writer.set_rcode(rcode);
    if let Some((code, text)) = cause {
        writer.extended_error(code, text);
    }
    writer.finish();
}
